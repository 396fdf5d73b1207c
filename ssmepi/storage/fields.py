"""Reading a saved document. Nothing in it is trusted: each value is taken by its name, and as its type."""

from __future__ import annotations

import json
import math
from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np

from ssmepi.errors import DataError, ModelError
from ssmepi.storage.files import DOUBLE, Contents

_LARGEST_WHOLE = 2**62


class WrongArgument(ModelError):
    """The fault lies with the `model=` or the `estimator=` of `load`, and not with the file."""


class _Numbers:
    """The arrays' numbers. No more may be taken than there are, so memory is bounded by the size of the file."""

    def __init__(self, raw: bytes) -> None:
        self.values = np.frombuffer(raw, DOUBLE, len(raw) // DOUBLE.itemsize)
        self.left = len(self.values)


class Field:
    """One value of the document, which knows where it stands, for error messages.

    `version` is the format of the file. A reader asks it before taking a field that an earlier format lacks.
    """

    __slots__ = ("_numbers", "_place", "value", "version")

    def __init__(self, value: Any, place: str, numbers: _Numbers, version: int) -> None:
        self.value, self._place, self._numbers, self.version = value, place, numbers, version

    @classmethod
    def document(cls, contents: Contents) -> Field:
        try:
            return cls(json.loads(contents.text.decode()), "", _Numbers(contents.numbers), contents.version)
        except (ValueError, RecursionError):
            raise DataError("its description is not valid JSON.") from None

    def refuse(self, expected: str) -> NoReturn:
        raise DataError(f"{self._place.lstrip('.') or 'the description'} must be {expected}.")

    def require(self, condition: Any, expected: str) -> None:
        if not condition:
            self.refuse(expected)

    @property
    def is_null(self) -> bool:
        return self.value is None

    def __getitem__(self, name: str) -> Field:
        self.require(isinstance(self.value, dict) and name in self.value, f"an object with the field {name!r}")
        return Field(self.value[name], f"{self._place}.{name}", self._numbers, self.version)

    def items(self, least: int = 0, most: int = 100_000) -> list[Field]:
        size = f"{least}" if least == most else f"{least} to {most:,}"
        self.require(isinstance(self.value, list) and least <= len(self.value) <= most, f"a list of {size} items")
        return [Field(item, f"{self._place}[{i}]", self._numbers, self.version) for i, item in enumerate(self.value)]

    def exactly(self, count: int) -> list[Field]:
        return self.items(count, count)

    def text(self) -> str:
        self.require(isinstance(self.value, str), "text")
        return self.value

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def name(self) -> str:
        self.require(isinstance(self.value, str) and self.value, "a name")
        return self.value

    def distinct(self, values: Collection) -> Any:
        """`values`, which were read from this list, as a tuple."""
        self.require(len(set(values)) == len(values), "a list without repeats")
        return tuple(values)

    def names(self, least: int = 0, most: int = 100_000) -> tuple[str, ...]:
        return self.distinct([item.name() for item in self.items(least, most)])

    def choice(self, choices: Collection[str | None]) -> Any:
        if not (isinstance(self.value, str | None) and self.value in choices):
            self.refuse(f"one of {', '.join(map(json.dumps, list(choices)[:30]))}")
        return self.value

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "true or false")
        return self.value

    def flags(self, count: int) -> np.ndarray:
        return np.array([item.flag() for item in self.exactly(count)], dtype=bool)

    def whole(self, least: int = 0, most: float = _LARGEST_WHOLE) -> int:
        self.require(type(self.value) is int and least <= self.value <= most, f"a whole number from {least} to {most}")
        return self.value

    def positions(self, least: int, count: int) -> tuple[int, ...]:
        """Distinct positions in something of length `count`."""
        return self.distinct([item.whole(least, count - 1) for item in self.items()])

    def seed(self) -> int:
        return self.whole(0, math.inf)

    def number(self) -> float:
        self.require(type(self.value) in (int, float) and abs(self.value) <= np.finfo(float).max.item(), "a number")
        return float(self.value)

    def array(self, *shape: int | None, finite: bool = False) -> np.ndarray:
        """An array of this shape, in which None is any length."""
        numbers = self._numbers
        found = [length.whole(0, max(len(numbers.values), 1)) for length in self["shape"].exactly(len(shape))]
        fits = all(wanted in (None, length) for wanted, length in zip(shape, found, strict=True))
        self.require(fits, f"an array of shape {shape}".replace("None", "any"))
        size, offset = math.prod(found), self["offset"].whole()
        numbers.left -= size
        self.require(numbers.left >= 0 and offset + size <= len(numbers.values), "an array within the file's numbers")
        values = numbers.values[offset : offset + size].astype(float).reshape(found)
        self.require(not finite or np.isfinite(values).all(), "an array of finite numbers")
        return values
