"""A posterior in ArviZ's layout."""

from __future__ import annotations

from typing import Any

import numpy as np

from ssmepi.core.parameters.pooling import SHARED
from ssmepi.errors import ModelError
from ssmepi.inference.bayes.forward import views
from ssmepi.inference.bayes.nuts import extra
from ssmepi.inference.bayes.predictive import replicate, series_of
from ssmepi.inference.bayes.sampled import Sampled

_DRAW = ("chain", "draw")


def to_arviz(posterior: Sampled, *, log_likelihood: bool, replicated: bool) -> Any:
    arviz, xarray, chains = extra("arviz"), extra("xarray"), posterior._chains
    shape, prior_only = chains.values.shape[:2], posterior._settings.prior_only
    numbering: dict[str, Any] = {name: np.arange(size) for name, size in zip(_DRAW, shape, strict=True)}
    variables: dict[str, Any] = {
        name: (_DRAW, chains.hyper[..., k]) for k, name in enumerate(posterior._hierarchy.hyper_names)
    }
    for j, name in enumerate(posterior._problems[0].space.names):
        if name in (*_DRAW, "region"):
            raise ModelError(f"ArviZ keeps the name {name!r} for a dimension. Rename the parameter.")
        if posterior.regions and posterior._pooling[name] != SHARED:
            variables[name] = (*_DRAW, "region"), chains.values[..., j]
        else:
            variables[name] = _DRAW, chains.values[:, :, posterior._in_view[0], j]
    regions = {"region": list(posterior.regions)} if posterior.regions else {}
    kind = "prior" if prior_only else "posterior"
    statistics = {name: (_DRAW, values) for name, values in chains.statistics.items()}
    groups = {
        kind: xarray.Dataset(variables, numbering | regions).copy(deep=True),
        "sample_stats" + "_prior" * prior_only: xarray.Dataset(statistics, numbering).copy(deep=True),
    }

    # Regions differ in length, so the rows on which something is observed stand in one line.
    parts = [(view, ~np.isnan(view._problem.dataset.observations).all(axis=1)) for view in views(posterior).values()]
    dates = np.concatenate([view._problem.dataset.index[seen] for view, seen in parts])
    labels: dict[str, Any] = {"observation": np.arange(len(dates)), "date": ("observation", dates)}
    if posterior.regions:
        labels["region"] = "observation", np.repeat(np.array(posterior.regions), [seen.sum() for _, seen in parts])
    names, data = posterior.model.observed, np.concatenate([v._problem.dataset.observations[s] for v, s in parts])
    groups["observed_data"] = xarray.Dataset(
        {name: ("observation", data[:, j]) for j, name in enumerate(names)}, labels
    )

    def by_draw(values: dict[str, np.ndarray]) -> Any:
        laid_out = {name: ((*_DRAW, "observation"), one.reshape(*shape, -1)) for name, one in values.items()}
        return xarray.Dataset(laid_out, numbering | labels)

    if log_likelihood and not prior_only:
        shares = np.hstack([_by_row(view)[:, seen] for view, seen in parts])
        groups["log_likelihood"] = by_draw({names[0] if len(names) == 1 else "row": shares})
    if replicated:
        series, n = series_of(posterior), shape[0] * shape[1]
        made = np.concatenate([replicate(view, n, series, None)[..., seen] for view, seen in parts], axis=-1)
        made = np.where(np.isnan(data.T)[:, None], np.nan, made)
        groups[f"{kind}_predictive"] = by_draw(dict(zip(names, made, strict=True)))
    old = arviz.__version__.startswith("0.")
    return arviz.InferenceData(**groups) if old else xarray.DataTree.from_dict(groups)


def _by_row(view: Sampled) -> np.ndarray:
    free = view._free(view._in_view[0])
    view._problem.require_allowed(len(free), len(free))
    thetas = view._problem.space.complete(free)
    return view._problem.evaluator().by_row(thetas, np.zeros(len(thetas), dtype=np.int64))
