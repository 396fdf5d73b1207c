"""Checkpoints: the finished results of a long job, kept in a file from which the same job resumes.

The first line names the job by a digest of all its tasks. Each later line is one task's result as JSON, behind its
own checksum, so a line that a kill cut short is seen and that task is done again.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssmepi._version import __version__
from ssmepi.core.equations.arrays import ArrayFunctions
from ssmepi.core.model import StateSpaceModel
from ssmepi.core.parameters.space import ParameterSpace
from ssmepi.core.structure import Equations
from ssmepi.errors import DataError, ModelError, SsmepiWarning
from ssmepi.estimators.protocol import Estimator
from ssmepi.families.distribution import Distribution
from ssmepi.storage.files import checked_path, write_atomically
from ssmepi.storage.probes import probes_of

_MARK = b"ssmepi checkpoint "


class Checkpoint:
    """`place` is a file, or a folder in which the file is named after `what`."""

    def __init__(self, place: Any, what: str, function: Callable, tasks: Sequence[tuple]) -> None:
        path = checked_path(place, "checkpoint")
        is_folder = os.path.isdir(path) or os.fspath(place).endswith((os.sep, "/"))
        self.path: Path = path / f"{what}.checkpoint" if is_folder else path
        self._writable = True
        self._job = _digest((__version__, function.__qualname__, list(tasks)), {}).encode()

    def finished(self) -> dict[int, Any]:
        """The results so far, by the position of the task. A new checkpoint is begun here, before any work."""
        try:
            if not self.path.exists() or not self.path.stat().st_size:
                write_atomically(self.path, [_MARK + self._job + b"\n"])
            with self.path.open("r+b") as file:
                self._require_same_job(file.readline(200))
                return dict(entry for line in file if (entry := self._entry(line)) is not None)
        except OSError as error:
            raise DataError(f"The checkpoint {self.path} cannot be used: {error.strerror}. Give another.") from None

    def _require_same_job(self, line: bytes) -> None:
        if not line.startswith(_MARK):
            raise DataError(f"{self.path} exists and is not a checkpoint, so it is left alone. Give another path.")
        if line.strip() != _MARK + self._job:
            raise DataError(
                f"The checkpoint {self.path} belongs to a different job: the model, the data, an option, the seed or "
                "the version of ssmepi has changed. Give another path, or delete the file to start again."
            )

    def _checksum(self, text: bytes) -> bytes:
        return hashlib.sha256(self._job + text).hexdigest()[:32].encode()

    def _entry(self, line: bytes) -> tuple[int, Any] | None:
        checksum, _, text = line.strip().partition(b" ")
        if checksum != self._checksum(text):
            return None
        position, result = json.loads(text)
        return position, decoded(result)

    def add(self, position: int, result: Any) -> None:
        """Keep one result. If the disk fills, the job goes on: its results matter more than the checkpoint."""
        text = json.dumps([position, encoded(result)], separators=(",", ":")).encode()
        try:
            with self.path.open("ab") as file:
                # The line break comes first, to end a line that an earlier run left unfinished.
                file.write(b"\n" + self._checksum(text) + b" " + text)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            if self._writable:
                message = f"The checkpoint {self.path} cannot be written: {error.strerror}. The job goes on without it."
                warnings.warn(message, SsmepiWarning, stacklevel=4)
            self._writable = False


def require_seed(checkpoint: Any, seed: Any) -> None:
    if checkpoint is not None and seed is None:
        raise ModelError("With seed=None every run is another job, so none could resume. Give checkpoint= a seed.")


def encoded(value: Any) -> Any:
    """Numbers, text, None, arrays of those, and lists, dicts, tuples and our own named tuples of all these."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        items = value.ravel().tolist()
        items = [encoded(item) for item in items] if value.dtype.kind == "O" else items
        return {"array": items, "dtype": value.dtype.str, "shape": value.shape}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encoded(item) for item in value]
    if isinstance(value, dict):
        return {"dict": [[encoded(key), encoded(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        name = None if type(value) is tuple else [type(value).__module__, type(value).__name__]
        return {"tuple": [encoded(item) for item in value], "name": name}
    raise TypeError(f"A checkpoint cannot hold a {type(value).__name__}. Let the task return arrays.")


def decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(decoded(value["array"]), dtype=value["dtype"]).reshape(value["shape"])[()]
    if "dict" in value:
        return dict(decoded(value["dict"]))
    items = decoded(value["tuple"])
    if value["name"] is None:
        return tuple(items)
    # A file names no code to run: nothing is imported or called, and the class must be a named tuple of ours.
    module, name = value["name"]
    kind = vars(sys.modules[module]).get(name) if module.startswith("ssmepi.") and module in sys.modules else None
    if not (isinstance(kind, type) and issubclass(kind, tuple) and len(getattr(kind, "_fields", ())) == len(items)):
        raise DataError(f"The checkpoint holds a {name!r}, which is not a result. Delete it to start again.")
    return tuple.__new__(kind, items)


def _digest(value: Any, known: dict[int, tuple[Any, str]]) -> str:
    """The same in every process for equal values. `known` spares the work for what many tasks share."""
    if id(value) not in known:
        parts = _parts(value)
        if not isinstance(parts, bytes):
            parts = " ".join(_digest(part, known) for part in parts).encode()
        known[id(value)] = value, hashlib.sha256(parts).hexdigest()  # holding the value keeps its id its own
    return known[id(value)][1]


def _parts(value: Any) -> bytes | list:
    match value:
        case np.generic():
            return repr(value.item()).encode()
        case None | int() | float() | str() | bytes() | range() | pd.Timestamp() | pd.Timedelta():
            return repr(value).encode()
        case np.ndarray():
            return [value.shape, value.dtype.str, value.tolist() if value.dtype.kind == "O" else value.tobytes()]
        case pd.DataFrame() | pd.Series() | pd.Index():
            return [list(getattr(value, "columns", ())), pd.util.hash_pandas_object(value).to_numpy()]
        case Mapping():
            return list(value.items())
        case list() | tuple():
            return list(value)
        case Equations() | Distribution():
            return value.fingerprint.encode()
        case StateSpaceModel():
            by_arrays = isinstance(value._equations, ArrayFunctions)
            return [value._structure, value._params, value._equations, probes_of(value) if by_arrays else None]
        case ParameterSpace():
            return [value.declarations, value.fixed, value.values]
        case Estimator():
            return [type(value).__name__, value.settings()]
    if dataclasses.is_dataclass(value):
        return [
            type(value).__name__,
            *(getattr(value, field.name) for field in dataclasses.fields(value) if field.compare),
        ]
    code = getattr(getattr(value, "py_func", value), "__code__", None)
    if code is None:
        raise TypeError(f"A checkpoint cannot tell one {type(value).__name__} from another.")
    return [code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, int | float)]]
