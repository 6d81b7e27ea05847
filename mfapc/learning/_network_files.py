"""The fields of a network's state and of its watch, as a file holds them.

Each reader takes the sizes that it expects from a network that was built with the file's options.
"""

from .._checks import as_count
from .._storage import Fields, read
from ..model import EDLM
from ._watch import Watch
from .scaling import Scale
from .state import NetworkState
from .training import as_switch


def state_fields(state: NetworkState) -> Fields:
    """Return the field "state" or "start"."""
    return {
        "model": state.model.to_fields(),
        "theta": state.theta,
        "memory": state.memory,
        "u_scale": _scale_fields(state.u_scale),
        "y_scale": _scale_fields(state.y_scale),
    }


def read_state(fields: Fields, like: NetworkState) -> NetworkState:
    """Undo `state_fields`."""
    return NetworkState(
        model=like.model.with_pjm(EDLM.from_fields(fields["model"]).pjm),
        theta=read(fields, "theta", like.theta.shape),
        u_scale=_read_scale(fields["u_scale"], like.u_scale),
        y_scale=_read_scale(fields["y_scale"], like.y_scale),
        memory=read(fields, "memory", like.memory.shape),
    )


def _scale_fields(scale: Scale) -> Fields:
    return {"centre": scale.centre, "half": scale.half, "settled": scale.settled}


def _read_scale(fields: Fields, like: Scale) -> Scale:
    half = read(fields, "half", like.half.shape)
    if (half <= 0).any():
        raise ValueError(f"half must be positive, got {half}")
    return Scale(read(fields, "centre", half.shape), half, as_switch("settled", fields["settled"]))


def watch_fields(watch: Watch) -> Fields:
    """Return the fields "watch" and "logged"."""
    record = {
        "low": watch.low,
        "high": watch.high,
        "known": watch.known,
        "miss": watch.miss,
        "outside": watch.outside,
        "failing": watch.failing,
        "error": watch.error,
    }
    return {"watch": record, "logged": watch.logged}


def read_watch(fields: Fields, model: EDLM) -> Watch:
    """Undo `watch_fields`."""
    watch, record = Watch(model), fields["watch"]
    channels, outputs = watch.low.shape, watch.miss.shape
    watch.low = read(record, "low", channels)
    watch.high = read(record, "high", channels)
    watch.known = read(record, "known", channels)
    watch.miss = read(record, "miss", outputs)
    watch.outside = as_count("outside", record["outside"], low=0)
    watch.failing = read(record, "failing", outputs)
    watch.error = read(record, "error", outputs)
    watch.logged = as_switch("logged", fields["logged"])
    return watch
