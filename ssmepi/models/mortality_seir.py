"""The SEIR model of Presotto (2020), which reads reproduction numbers from deaths of all causes."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from ssmepi.core.compartmental import CompartmentalModel
from ssmepi.core.delays import Delay
from ssmepi.core.equations.tracing import Namespace
from ssmepi.core.parameters.declarations import Positive
from ssmepi.core.time_paths import piecewise
from ssmepi.errors import ModelError
from ssmepi.families.poisson import Poisson
from ssmepi.models.ready_made import ReadyMade
from ssmepi.symbolic.expr import Expr


class MortalitySEIR(ReadyMade, CompartmentalModel):
    """A linear SEIR model in continuous time, observed through Poisson deaths on top of a baseline, for `Trajectory`.

    ``dE/dt = R(t) I / tau_i - E / tau_e`` and ``dI/dt = E / tau_e - I / tau_i``. Susceptibles are not depleted, so
    ``R(t)`` is the effective reproduction number. It is constant between the `breaks`, at ``R1``, ``R2``, and so on.
    The mean of ``deaths`` is the input ``baseline`` plus ``ifr`` times the delayed ``exposures`` of each day.

    Free are the reproduction numbers and ``I_0``, the infectious on the first row; nobody is exposed before it.
    ``tau_e`` is 1 day and ``tau_i`` 4. Deaths cannot tell ``ifr`` from ``I_0``, so ``ifr`` is fixed, at 1%; it scales
    the states and changes no reproduction number. The derived quantities are ``R_t``, ``excess_deaths``, and
    ``ever_exposed``.

    Parameters
    ----------
    breaks : list of dates or row numbers
        The first day of each phase after the first.
    death_delay : Delay, optional
        From exposure to death. By default the paper's: a gamma incubation (mean 6.0 days, SD 3.1), then a gamma from
        onset to death (15.0, 6.9).
    period : int or str, optional
        Makes ``deaths`` a total over several days: their number, or the column that holds it. ``baseline`` stays
        daily.

    References
    ----------
    Presotto, L. (2020). Robustly estimating the COVID19 epidemic curve in northern Italy using all-cause mortality.
    """

    def __init__(
        self, breaks: Sequence[str | date | int], *, death_delay: Delay | None = None, period: int | str | None = None
    ) -> None:
        if isinstance(breaks, str) or not np.iterable(breaks):
            raise ModelError(f"breaks must be a list of dates or row numbers, not {breaks!r}.")
        if not isinstance(death_delay, Delay | None):
            raise ModelError(f"death_delay must be an se.Delay, such as se.Delay.gamma(21, 7.6), not {death_delay!r}.")
        to_death = death_delay or Delay.gamma(6.0, 3.1) + Delay.gamma(15.0, 6.9)
        phases = [f"R{phase}" for phase in range(1, len(breaks) + 2)]
        by_row = all(isinstance(start, int | np.integer) for start in breaks)

        def reproduction(p: Namespace, u: Namespace) -> Expr:
            return piecewise(u.t if by_row else u.date, [p[name] for name in phases], list(breaks))

        super().__init__(
            ["E", "I", "R"],
            params={
                **{name: Positive(2.0 if name == "R1" else 1.0) for name in phases},
                "I_0": Positive(100.0),
                "ifr": 0.01,
                "tau_e": 1.0,
                "tau_i": 4.0,
            },
            inputs=["baseline"],
            flows=lambda x, p, u: {
                (None, "E"): reproduction(p, u) * x.I / p.tau_i,
                ("E", "I"): x.E / p.tau_e,
                ("I", "R"): x.I / p.tau_i,
            },
            counts={"exposures": (None, "E")},
            observation=lambda x, p, u: {"deaths": Poisson(u.baseline + p.ifr * to_death(x.exposures), period=period)},
            initial_mean=lambda p: {"I": p.I_0, "exposures": 0.0},  # the epidemic begins on the first row
            derived=lambda x, p, u: {
                "R_t": reproduction(p, u),
                "excess_deaths": p.ifr * to_death(x.exposures),
                "ever_exposed": x.E + x.I + x.R,
            },
            continuous=True,
            infected=["E", "I"],
            step="D",
        )
