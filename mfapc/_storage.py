"""Versioned JSON files, written so that a crash never leaves half of one."""

import json
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
PathLike = str | os.PathLike[str]

#: The format version that this release writes. It reads every version up to this one.
VERSION = 1


def write_text(path: PathLike, text: str) -> None:
    """Replace the file at `path` in one step, or leave it as it was."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def save(path: PathLike, kind: str, fields: dict[str, Any]) -> None:
    """Write `fields`, which may hold arrays, as a file of the format ``mfapc.<kind>``."""
    document = {"format": f"mfapc.{kind}", "version": VERSION, **fields}
    write_text(path, json.dumps(document, allow_nan=False, default=lambda a: a.tolist()) + "\n")


def load(path: PathLike, kind: str, build: Callable[[dict[str, Any]], T]) -> T:
    """Read a file of the format ``mfapc.<kind>`` and hand its fields to `build`."""
    try:
        document = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    found = document.pop("format", None) if isinstance(document, dict) else None
    if found != f"mfapc.{kind}":
        raise ValueError(f"{path} must have the format 'mfapc.{kind}', got {found!r}")
    version = document.pop("version", None)
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this release of mfapc reads versions "
            f"up to {VERSION}: a newer file needs a newer mfapc"
        )
    try:
        return build(document)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the field {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
