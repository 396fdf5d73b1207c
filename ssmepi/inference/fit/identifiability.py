"""Says, in plain words, what the data cannot answer.

The Hessian shows flat directions and trade-offs at the estimates. A ridge can also be curved near the top and flat
further out, so each parameter is also moved far away while the others are refitted.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ssmepi.inference.optimise.starts import noise_parameters
from ssmepi.inference.profile.walk import Walk

if TYPE_CHECKING:
    from ssmepi.inference.fit.result import Fit

# A parameter is weakly identified if it can change by this factor for a loss of under this much log-likelihood.
_FAR, _SMALL_LOSS = 20.0, 5.0
_STRONG_CORRELATION = 0.98
_FRAGILE = 1.5  # how far a standard error may grow with a plausible variance
_REMEDY = "Fix it or set it from outside evidence with se.calibrate, add a series that informs it, and see se.profile."


def identifiability(fit: Fit) -> Iterator[str]:
    names, flat = np.array(fit._problem.space.names, dtype=object), fit._optimum.flat
    if flat.any() and fit.converged:
        one = flat.sum() == 1
        yield (
            f"Not identified: the likelihood is flat in {joined(names[flat])}{'' if one else ', or a combination'}, so "
            f"{'its estimate is' if one else 'their separate estimates are'} arbitrary. "
            f"Fix {'it' if one else 'one of them'}, or write the model in terms of what the data do determine."
        )
    if fit.converged:
        yield from _weak(fit)
        yield from _trade_offs(fit)
        yield from _fragile_errors(fit)
    yield from _other_optima(fit)


def joined(names: Sequence[str] | np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _candidates(fit: Fit) -> list[str]:
    """The least precise parameters. Variances are left out: a factor of ten is usual for them, and moves little."""
    noise, errors = noise_parameters(fit.model), fit.bse
    spread = (errors / fit.params.abs())[np.isfinite(errors)].drop(list(noise), errors="ignore")
    most = 12 if fit._problem.evaluator().exact_gradient else 3
    return [name for name in errors.index if name in spread.nlargest(most)]


def _far_values(walk: Walk, error: float) -> Iterator[np.ndarray]:
    """For each side that has room, a path to a value that a reader would call quite different."""
    low, high, value = walk.link.low, walk.link.high, walk.estimate
    for side in (-1, 1):
        if low >= 0:
            end = np.clip(
                value * _FAR**side, low + 0.02 * (value - low), high - 0.02 * (high - value) if high < np.inf else high
            )
            if max(end / value, value / end) >= _FAR / 4 or abs(end - value) > (high - low) / 2:
                yield np.geomspace(value, end, 5)[1:]
        elif low < value + side * 10 * error < high:
            yield np.linspace(value, value + side * 10 * error, 5)[1:]


def _weak(fit: Fit) -> Iterator[str]:
    for name in _candidates(fit):
        walk, findings = Walk(fit, name), []
        for path in _far_values(walk, fit.bse[name]):
            if all(walk.llf(value) > fit.llf - _SMALL_LOSS for value in path):
                findings.append(f"by {max(fit.llf - walk.llf(path[-1]), 0):.2f} at {path[-1]:.3g}")
        better = max(walk.points, key=walk.llf)
        if walk.llf(better) > fit.llf + fit._slack:
            yield (
                f"A higher maximum exists: with {name} at {better:.4g} the log-likelihood is "
                f"{walk.llf(better) - fit.llf:.3g} higher. Fit again from there, or with more starts."
            )
        elif findings:
            yield (
                f"{name} is weakly identified: from its estimate {walk.estimate:.3g}, with the others refitted, the "
                f"log-likelihood falls only {' and '.join(findings)}. Do not rely on its standard error. {_REMEDY}"
            )


def _fragile_errors(fit: Fit) -> Iterator[str]:
    """With little process noise a path must fit closely, which makes its rates seem better known than they are."""
    noise, errors = noise_parameters(fit.model), fit.bse
    others = [name for name in errors.index if name not in noise and np.isfinite(errors[name])]
    variances = [name for name in errors.index if name in noise and not np.isinf(errors[name])]
    for name in variances if others and not fit.estimator._is_random else ():
        walk = Walk(fit, name)
        higher = fit._profile(name, 0.05).conf_int().upper if name in fit.on_bound else walk.estimate + 4 * errors[name]
        if walk.estimate < higher < walk.link.high and walk.llf(higher) > fit.llf - _SMALL_LOSS:
            growth = (np.sqrt(np.diag(walk.points[higher].cov)) / errors.drop(name))[others]
            if growth.max() > _FRAGILE:
                yield (
                    f"The standard errors of {joined(list(growth.index[growth > _FRAGILE]))} rest on {name}, which is "
                    f"poorly determined: at {higher:.3g}, which the data allow, they are up to {growth.max():.2g} "
                    "times as large. All intervals are then too short; the studentised bootstrap's least so."
                )


def _trade_offs(fit: Fit) -> Iterator[str]:
    names, errors = fit._problem.space.names, fit.bse.to_numpy()
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.nan_to_num(np.triu(fit.cov_params().to_numpy() / np.outer(errors, errors), 1))
    pairs = sorted(np.argwhere(np.abs(correlations) > _STRONG_CORRELATION), key=lambda at: -abs(correlations[*at]))
    if pairs:
        listed = "; ".join(f"{names[i]} and {names[j]} ({correlations[i, j]:+.3f})" for i, j in pairs[:5])
        yield (
            f"Parameters trade off, with strongly correlated estimates: {listed}{'; and more' if pairs[5:] else ''}. "
            "The data determine a combination of each pair far better than either. Report that, or fix one."
        )


def _other_optima(fit: Fit) -> Iterator[str]:
    searches, space = fit._searches, fit._problem.space
    losses = fit.llf - searches.llf
    ends, best = searches.values[:, space.free], fit._values[space.free]
    with np.errstate(invalid="ignore", divide="ignore"):
        distances = np.nan_to_num(np.abs(ends - best) / fit.bse.to_numpy())
    elsewhere = searches.converged & ((losses > fit._slack) | (distances > 1).any(axis=1))
    # A far lower optimum matters only as a sign that the best one is hard to find.
    rivals = elsewhere & ((losses < _SMALL_LOSS) | ((losses <= fit._slack).sum() <= 1))
    if rivals.any():
        rival = np.flatnonzero(rivals)[losses[rivals].argmin()]
        most = int(distances[rival].argmax())
        yield (
            f"The starts ended at different optima: {elsewhere.sum()} of {len(losses)} ended elsewhere, the best of "
            f"them {max(losses[rival], 0):.2f} lower in log-likelihood, with {space.names[most]} = "
            f"{ends[rival, most]:.4g} against {best[most]:.4g}. Look at fit.starts, and try more starts."
        )
