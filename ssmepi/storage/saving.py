"""Saving a result, and loading it."""

from __future__ import annotations

from typing import Any

from ssmepi._version import __version__
from ssmepi.core.model import StateSpaceModel, require_model
from ssmepi.core.structure import Equations
from ssmepi.errors import DataError, ModelError, SsmepiError
from ssmepi.estimators.protocol import Estimator
from ssmepi.storage import files
from ssmepi.storage.fields import Field, WrongArgument
from ssmepi.storage.fit_records import read_bootstrap, read_fit, write_bootstrap, write_fit
from ssmepi.storage.posterior_records import read_posterior, write_posterior
from ssmepi.storage.problems import Given

_KINDS: dict[str, Any] = {
    "fit": (write_fit, read_fit),
    "bootstrap": (write_bootstrap, read_bootstrap),
    "posterior": (write_posterior, read_posterior),
}


def save(kind: str, result: Any, model: StateSpaceModel, path: Any) -> None:
    path = files.checked_path(path, "path")
    contents = files.pack({"ssmepi": __version__, "kind": kind, kind: _KINDS[kind][0](result)})
    try:  # better refused now than found unreadable when the process is gone
        estimator = getattr(result, "fit", result).estimator
        _result(
            contents,
            Given(None if isinstance(model._equations, Equations) else model, None if estimator._kind else estimator),
        )
    except SsmepiError as error:
        raise ModelError(f"This {kind} cannot be saved, because the format cannot hold it: {error}") from None
    files.write(path, contents)


def load(path: Any, model: StateSpaceModel | None = None, *, estimator: Estimator | None = None) -> Any:
    """Read a fit, a bootstrap or a posterior that its ``save`` wrote.

    The file holds the model's equations and the data, so the result can forecast, smooth and refit as before. It
    holds no code, and nothing is compiled until the result is used.

    Parameters
    ----------
    path : str or Path
    model : StateSpaceModel, optional
        Needed only if the model was made by `StateSpaceModel.from_arrays`. It is checked against the saved one.
    estimator : Estimator, optional
        Needed only if it is not one of ssmepi's own. Its name and its settings are checked against the saved ones.

    Returns
    -------
    Fit, Bootstrap or Posterior

    Raises
    ------
    DataError
        If the file is absent, truncated, corrupt, too large, or of a newer format.
    ModelError
        If `model` or `estimator` is needed and is not given, or is not the one that was saved.
    """
    path, model = files.checked_path(path, "path"), None if model is None else require_model(model)
    contents = files.read(path)
    try:
        return _result(contents, Given(model, estimator))
    except WrongArgument as error:
        raise ModelError(f"{path} cannot be loaded. {error}") from None
    except SsmepiError as error:
        raise DataError(f"{path} is not a valid saved result: {error}") from None


def _result(contents: files.Contents, given: Given) -> Any:
    document = Field.document(contents)
    kind = document["kind"].choice(_KINDS)
    return _KINDS[kind][1](document[kind], given)
