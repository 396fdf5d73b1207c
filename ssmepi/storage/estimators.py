"""The field "estimator": the kind and the settings of one of ours, or the name and the settings of a user's."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

import numpy as np

from ssmepi.errors import ModelError
from ssmepi.estimators.problem import checked_estimator
from ssmepi.estimators.protocol import BUILT_IN, Estimator
from ssmepi.storage.fields import Field, WrongArgument

_USERS = "user"


def write_estimator(estimator: Estimator) -> dict[str, Any]:
    name = type(estimator).__name__
    try:
        settings = json.loads(json.dumps(dict(estimator.settings()), default=_as_python, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"The settings of {name} cannot be saved: {error}. Give it a method settings() that returns a dictionary "
            "of finite numbers and text."
        ) from None
    if estimator._kind is None:
        return {"kind": _USERS, "name": name, "settings": settings}
    return {"kind": estimator._kind, **settings}


def _as_python(value: object) -> Any:
    if not isinstance(value, np.generic | np.ndarray):
        raise TypeError(f"one is a {type(value).__name__}")
    return value.tolist()


def read_estimator(saved: Field, given: Any) -> Estimator:
    """A user's estimator is never made from a file. It must be `given`, and the file only recognises it."""
    kind, given = saved["kind"].choice([*BUILT_IN, _USERS]), None if given is None else checked_estimator(given)
    if kind != _USERS:
        estimator = _built_in(kind, saved)
        if given is not None and write_estimator(given) != write_estimator(estimator):
            raise WrongArgument(f"It was made with {estimator!r}, which the file holds, so leave estimator= out.")
        return estimator
    name, settings = saved["name"].name(), saved["settings"].value
    saved["settings"].require(isinstance(settings, dict), "an object")
    if given is None or write_estimator(given) != {"kind": kind, "name": name, "settings": settings}:
        listed = ", ".join(f"{setting}={value!r}" for setting, value in settings.items())
        raise WrongArgument(
            f"It was made with {name}({listed}), whose code a file cannot hold. Pass that estimator, with those "
            "settings, as in se.load(path, estimator=...)."
        )
    return given


def _built_in(kind: str, saved: Field) -> Estimator:
    """The class checks the settings, as it does a user's. One that is newer than the file takes its default."""
    make: Any = BUILT_IN[kind]
    settings = {one.name: saved[one.name].value for one in dataclasses.fields(make) if one.name in saved.value}
    if saved.version == 1 and settings.get("weights") is not None:
        settings["weights"] = {item["series"].name(): item["weight"].value for item in saved["weights"].items()}
    try:
        estimator = make(**settings)
        kept = write_estimator(estimator)
    except OverflowError:
        saved.refuse("settings that are not too large for a float")
    saved.require(all(kept[name] == value for name, value in settings.items()), "the settings of an estimator")
    return estimator
