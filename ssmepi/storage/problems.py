"""What was estimated: the model, the data, the estimator and the fixed values."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ssmepi.core.model import StateSpaceModel, require_model
from ssmepi.core.space import ParameterSpace
from ssmepi.core.structure import Equations
from ssmepi.errors import ModelError, SsmepiError
from ssmepi.estimators.kalman.estimator import EKF, UKF
from ssmepi.estimators.particle.estimator import ParticleFilter
from ssmepi.estimators.protocol import Estimator
from ssmepi.estimators.trajectory.estimator import Trajectory
from ssmepi.storage.fields import Field
from ssmepi.storage.models import read_model, write_model
from ssmepi.storage.probes import outputs_at, probes_of

_MOST_PARTICLES, _MOST_PROBES = 100_000_000, 64


class WrongModel(ModelError):
    """The fault lies with the `model=` of `load`, and not with the file."""


def write_setting(model: StateSpaceModel, estimator: Estimator, p: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
    """The fields "model", "probes" and "estimator". Array functions are probed at the parameters `p`."""
    return {
        "model": write_model(model),
        "probes": None if isinstance(model._equations, Equations) else probes_of(model, p, rows),
        "estimator": _write_estimator(estimator),
    }


def read_setting(saved: Field, given: Any) -> tuple[StateSpaceModel, Estimator]:
    model, estimator = read_model(saved["model"]), _read_estimator(saved["estimator"])
    if given is not None:
        model = _with_functions_of(require_model(given), model, estimator, saved["probes"])
    elif model._equations is None:
        raise WrongModel(
            "Its model is made of array functions, which a file cannot hold. Use se.load(path, model=...)."
        )
    if saved.version < 2 and type(estimator) is EKF and estimator._is_marginal(model):
        estimator = EKF(estimator.kernel, likelihood="diffuse")  # which the saved estimates maximise
    return estimator._adapt(model), estimator


def _with_functions_of(
    given: StateSpaceModel, stored: StateSpaceModel, estimator: Estimator, probes: Field
) -> StateSpaceModel:
    """The given model, if it is the one that was saved, with its parameters declared as they were."""
    try:
        given = estimator._adapt(given)
    except SsmepiError as error:
        raise WrongModel(f"model= is not the model that was saved. {error}") from None
    mine, theirs = write_model(given), write_model(stored)
    mine["parameters"], theirs["parameters"] = list(given.params), list(stored.params)
    different = [name for name in theirs if mine[name] != theirs[name] and name != "default_pooling"]
    if not different and stored._equations is None:
        different = _failed_probes(given, probes)
    if different:
        raise WrongModel(
            f"model= is not the model that was saved: they differ in {', '.join(different)}. "
            + ("Pass the same model." if stored._equations is None else "The file holds its own, so leave model= out.")
        )
    model = copy.copy(given)
    model._define(given._structure, given._equations, stored._params)
    return model


def _failed_probes(model: StateSpaceModel, saved: Field) -> list[str]:
    structure, failed = model._structure, {}
    sizes = {"x": len(structure.states), "p": len(structure.parameters), "u": len(structure.columns)}
    for probe in saved.items(1, _MOST_PROBES):
        for role, found in outputs_at(model, *(probe[name].array(size) for name, size in sizes.items())).items():
            expected = probe["outputs"][role].array(None)
            rounding = 1e-13 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
            with np.errstate(over="ignore"):
                if found.shape != expected.shape or not np.allclose(found, expected, 1e-9, rounding, equal_nan=True):
                    failed[f"what {role} returns"] = True
    return list(failed)


def write_fixed(fixed: dict[str, float]) -> list[dict[str, Any]]:
    return [{"name": name, "value": value} for name, value in fixed.items()]


def read_space(saved: Field, model: StateSpaceModel) -> ParameterSpace:
    items = saved.items(most=len(model.params))
    names = saved.distinct([item["name"].choice(model.params) for item in items])
    return ParameterSpace(model._params, dict(zip(names, (item["value"].number() for item in items), strict=True)))


def _write_estimator(estimator: Any) -> dict[str, Any]:
    if type(estimator) is EKF:
        return {"kind": "ekf", "kernel": estimator.kernel, "likelihood": estimator.likelihood}
    if type(estimator) is UKF:
        alpha, beta, kappa = map(float, (estimator.alpha, estimator.beta, estimator.kappa))
        return {"kind": "ukf", "alpha": alpha, "beta": beta, "kappa": kappa}
    if type(estimator) is Trajectory:
        weights = (estimator.weights or {}).items()
        listed = [{"series": name, "weight": w if isinstance(w, str) else float(w)} for name, w in weights]
        return {"kind": "trajectory", "weights": listed or None}
    if type(estimator) is ParticleFilter:
        return {"kind": "particle_filter", "n": estimator.n, "seed": estimator.seed}
    raise ModelError(f"A result of {type(estimator).__name__} cannot be saved: only ssmepi's own estimators can.")


def _read_estimator(saved: Field) -> Estimator:
    kind = saved["kind"].choice(("ekf", "ukf", "trajectory", "particle_filter"))
    if kind == "ekf":
        return EKF(saved["kernel"].text(), likelihood=saved["likelihood"].text() if saved.version >= 2 else "auto")
    if kind == "ukf":
        return UKF(saved["alpha"].number(), saved["beta"].number(), saved["kappa"].number())
    if kind == "particle_filter":
        return ParticleFilter(saved["n"].whole(2, _MOST_PARTICLES), seed=saved["seed"].seed())
    if saved["weights"].is_null:
        return Trajectory()
    weights = {item["series"].name(): item["weight"] for item in saved["weights"].items()}
    return Trajectory({name: w.name() if isinstance(w.value, str) else w.number() for name, w in weights.items()})
