"""Delays as short chains of stages on a log scale, which cost a few states where a lag each would cost dozens."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from ssmepi.core.arguments import number
from ssmepi.core.delays import Delay
from ssmepi.core.equations.tracing import Namespace
from ssmepi.errors import ModelError, SsmepiWarning
from ssmepi.symbolic.expr import Expr

_MOST_STAGES = 6
Days = tuple[float, float] | Delay  # a mean and a standard deviation, or a delay that has them


def stage_lengths(delay: Days, what: str) -> list[float]:
    """The mean days in each of the fewest geometric stages whose sum has the delay's mean and standard deviation.

    A stage of mean m lasts a day or more and has the variance m (m - 1). The last is longer than the others.
    """
    if isinstance(delay, Delay):
        delay = delay.mean, delay.sd
    if not isinstance(delay, tuple | list) or len(delay) != 2:
        raise ModelError(f"{what} must be an se.Delay or a pair (mean, sd) in days, such as (5.5, 2.5), not {delay!r}.")
    mean, sd = number(delay[0], f"The mean of {what}"), number(delay[1], f"The sd of {what}")
    if mean < 1 or sd < 0:
        raise ModelError(f"{what} needs a mean of at least 1 day and an sd of at least 0, not ({mean:g}, {sd:g}).")
    count = min(max(math.ceil(mean * mean / (sd * sd + mean) - 1e-9), 1), _MOST_STAGES, math.floor(mean))
    # A short and widely spread delay can lie between what two chains reach.
    lengths = min((_lengths(mean, sd, n) for n in (count, max(count - 1, 1))), key=lambda chain: abs(_sd(chain) - sd))
    reached = _sd(lengths)
    if abs(reached - sd) > 0.05 * mean:
        warnings.warn(
            f"{what} is a chain of at most {_MOST_STAGES} stages of whole days, so with a mean of {mean:g} its sd is "
            f"{reached:.3g}, not {sd:g}. For an exact delay, write a model with se.Delay.",
            SsmepiWarning,
            stacklevel=4,
        )
    return lengths


def _lengths(mean: float, sd: float, count: int) -> list[float]:
    gap = math.sqrt(max((sd * sd + mean) / count - (mean / count) ** 2, 0) / max(count - 1, 1))
    short = max(mean / count - gap, 1.0)
    return [short] * (count - 1) + [mean - short * (count - 1)]


def _sd(lengths: list[float]) -> float:
    return math.sqrt(sum(length * (length - 1) for length in lengths))


@dataclass(frozen=True)
class Chain:
    """State k is the logarithm of the infections of earlier days, averaged over the delay of the first k stages."""

    name: str
    lengths: list[float]

    @property
    def states(self) -> list[str]:
        return [f"{self.name}_{k}" for k in range(1, len(self.lengths) + 1)]

    @property
    def params(self) -> dict[str, float]:
        return {f"{state}_days": length for state, length in zip(self.states, self.lengths, strict=True)}

    def output(self, x: Namespace) -> Expr:
        return x[self.states[-1]]

    def step(self, x: Namespace, p: Namespace, log_infections: Expr) -> dict[str, Expr]:
        sources = [log_infections, *(x[state] for state in self.states[:-1])]
        return {
            state: blend(x[state], source, 1 / p[f"{state}_days"])
            for state, source in zip(self.states, sources, strict=True)
        }

    def ages(self, p: Namespace) -> dict[str, Expr]:
        """How many days ago, on average, the infections in each state happened."""
        return dict(zip(self.states, np.cumsum([p[name] for name in self.params]), strict=True))


def blend(log_old: Expr, log_new: Expr, share: Expr) -> Expr:
    """The logarithm of (1 - share) · old + share · new."""
    return log_old + np.log(1 - share + share * np.exp(log_new - log_old))
