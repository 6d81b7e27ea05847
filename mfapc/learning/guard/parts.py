"""What the parts of the guard share: their time scales and thresholds, and how they are saved.

Most parts serve one output and hold plain floats. They square by multiplying, because ``**``
raises on an overflow.
"""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from ..._storage import Fields, read

#: Summing about five changes of a signal cancels most of the noise that differencing put in.
SUMMING = 0.8
#: A power that must follow a load as it begins remembers about 10 samples.
SHORT = 0.9
#: A power that supports a decision remembers about 20 samples.
LONG = 0.95

# Every verdict rests on the ratio of two such powers.
#: Enough for what is cheap to undo: to let a trial learn, or to go on following it.
SLIGHT = 1.2
#: Noise alone seldom gives this much. It is enough to change the model.
CLEAR = 1.8
#: Nor does a load as it varies. It is enough to turn a gain's sign, or to drop a model for good.
DECISIVE = 2.5
#: A single sample stands out if it is this many times its usual size.
STANDS_OUT = 3.0


def saved(name: str, default: Any = MISSING) -> Any:
    """Declare an attribute of a `Part`, which a file holds under this `name`."""
    return field(default=default, metadata={"name": name})


@dataclass
class Part:
    """A state of numbers, lists, arrays and other parts. It saves those declared with `saved`."""

    def to_fields(self) -> Fields:
        """Return a copy of the state."""
        values = {name: getattr(self, own) for name, own in self._names()}
        return {
            name: value.to_fields() if isinstance(value, Part) else np.array(value, float)
            for name, value in values.items()
        }

    def restore(self, stored: Fields) -> None:
        """Undo `to_fields`, on a part of the same sizes."""
        for name, own in self._names():
            like = getattr(self, own)
            if isinstance(like, Part):
                like.restore(stored[name])
            elif isinstance(like, np.ndarray):
                setattr(self, own, read(stored, name, like.shape))
            else:
                setattr(self, own, type(like)(read(stored, name, np.shape(like)).tolist()))

    def _names(self) -> list[tuple[str, str]]:
        """List the name in the file and the name of the attribute, for all that is saved."""
        return [(each.metadata["name"], each.name) for each in fields(self) if each.metadata]
