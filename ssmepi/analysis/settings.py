"""Reads analysis.toml, and checks its keys and their types before anything runs."""

import datetime
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from ssmepi.data.table.source import Options
from ssmepi.errors import DataError, ModelError, suggest


class Kind(NamedTuple):
    expected: str
    holds: Callable[[Any], bool]


def _each(kind: Kind, expected: str, container: type = dict) -> Kind:
    values = lambda given: given.values() if isinstance(given, dict) else given
    return Kind(expected, lambda given: isinstance(given, container) and all(map(kind.holds, values(given))))


def _at_least(least: int) -> Kind:
    return Kind(f"a whole number, at least {least}", lambda value: type(value) is int and value >= least)


_ANY = Kind("", lambda value: True)
_TEXT = Kind("text in quotes", lambda value: isinstance(value, str) and value != "" and "\0" not in value)
_NUMBER = Kind("a number", lambda value: type(value) in (int, float))
_DATE = Kind("a date without quotes, such as 2020-03-31", lambda value: type(value) is datetime.date)
_NAMES = _each(_TEXT, 'a list of names, such as ["a", "b"]', list)
_TABLE = _each(_ANY, "a table of names and values")
_NUMBERS = _each(_NUMBER, "a table of names and numbers")
_BY_REGION = "a table such as N = { North = 1e6, South = 2e6 }"

_SCHEMA: dict[str, Any] = {
    "title": _TEXT,
    "out": _TEXT,
    "seed": _at_least(0),
    "level": Kind("a percentage from 50 to below 100", lambda value: _NUMBER.holds(value) and 50 <= value < 100),
    "data": {"file": _TEXT, "start": _DATE, "end": _DATE},
    # read_table checks these values itself. Its `columns` is the section below.
    "read": {field.name: _ANY for field in fields(Options) if field.name != "columns"},
    "columns": _each(_TEXT, 'a table such as cases = "New cases"'),
    "clean": _each(_TABLE, "a list of steps, each under its own [[clean]]", list),
    "model": {"name": _TEXT, "options": _TABLE, "fixed": _NUMBERS},
    "fit": {"estimator": _TEXT, "particles": _at_least(2), "starts": _at_least(1), "profiles": _NAMES},
    "regions": {
        "column": _TEXT,
        "only": _NAMES,
        "reports": Kind("true or false", lambda value: isinstance(value, bool)),
        "options": _each(_TABLE, _BY_REGION),
        "fixed": _each(_NUMBERS, _BY_REGION),
    },
    "bootstrap": {"replicates": _at_least(2), "method": _TEXT},
    "forecast": {
        "horizon": Kind("a number of steps, or a date", lambda value: _at_least(1).holds(value) or _DATE.holds(value)),
        "variables": _NAMES,
        "inputs": Kind('"hold" or "repeat"', lambda value: value in ("hold", "repeat")),
    },
    "scenarios": _each(
        _each(_TABLE, "", list), 'a table such as fewer = [{ change = "scale", name = "R", factor = 0.8 }]'
    ),
}
# The key that each section needs, if it is there and has any other.
_NEEDED = {"data": "file", "model": "name", "regions": "column", "bootstrap": "replicates", "forecast": "horizon"}


@dataclass(frozen=True)
class Settings:
    """A checked analysis file. ``settings["fit"]`` is a section, empty if the file has none."""

    path: Path
    text: str
    values: dict[str, Any]

    def __getitem__(self, section: str) -> Any:
        return self.values.get(section, {})

    def file(self, name: str) -> Path:
        """Paths in the file start from its own folder."""
        return self.path.parent / Path(name).expanduser()

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.path.name}: {message}")


def read_settings(path: Path) -> Settings:
    if not path.is_file():
        raise DataError(f"There is no file {path}. `ssmepi init DATA_FILE` writes one to start from.")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls"):
        raise DataError(f"{path} is a data file. Run `ssmepi init` on it, then `ssmepi fit` on the file that writes.")
    try:
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        settings = Settings(path, text, tomllib.loads(text))
    except UnicodeDecodeError:
        raise DataError(f"{path} is not text in UTF-8. Save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = "In a path, write / for \\." if "\\" in line else "Text needs quotes, and a number a decimal point."
        raise ModelError(f"{path.name} is not valid TOML. {error}.\n  {line[:200]}\n{hint}") from None
    _check(settings, settings.values, _SCHEMA, "")
    for section, key in _NEEDED.items():
        if (settings[section] or section in ("data", "model")) and key not in settings[section]:
            raise settings.error(f"[{section}] needs the key {key!r}: {_SCHEMA[section][key].expected}.")
    if settings["scenarios"] and not settings["forecast"]:
        raise settings.error("[scenarios] needs a [forecast] section with a horizon.")
    return settings


def _check(settings: Settings, given: dict[str, Any], schema: dict[str, Any], where: str) -> None:
    for key, value in given.items():
        if key not in schema:
            raise settings.error(f"unknown key {key!r}{where}. {_home_of(key) or suggest(key, schema, most=20)}")
        kind = schema[key]
        if isinstance(kind, Kind):
            if not kind.holds(value):
                raise settings.error(f"{key!r}{where} must be {kind.expected}, not {value!r}.")
        elif isinstance(value, dict):
            _check(settings, value, kind, f" in [{key}]")
        else:
            raise settings.error(f"{key!r} is a section: write [{key}] on a line, and its keys under it.")


def _home_of(key: str) -> str:
    """A key under the wrong header is the usual slip, as when the header is still commented out."""
    if key in _SCHEMA:
        is_plain = isinstance(_SCHEMA[key], Kind) and key not in ("columns", "clean", "scenarios")
        return "It belongs at the top, before any section." if is_plain else f"It is a section of its own, [{key}]."
    homes = [f"[{section}]" for section, keys in _SCHEMA.items() if isinstance(keys, dict) and key in keys]
    return f"It belongs under {' or '.join(homes)}." if homes else ""
