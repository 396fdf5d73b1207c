"""The job that the peers are timed on: the SEIRD on Lombardy, and how scipy is asked to fit it."""

import numpy as np
import pandas as pd
from scipy import optimize

import ssmepi as se
from ssmepi.studies.lattanzio_palumbo.inputs import LOMBARDY_POPULATION, lombardy

N = LOMBARDY_POPULATION
SERIES, OBSERVED_STATES = ["active", "recovered", "deaths"], [3, 5, 7]
SIGMA, DELTA, DELTA_D, GAMMA, GAMMA_D = 1 / 3, 1 / 5, 1 / 21, 0.0011, 0.0033
# beta_0, epsilon_0, var_state, the three series' variances, E_0, I_0, recovered_0
THETA = np.array([0.7, 0.04, 1e5, 1e3, 1e3, 1e3, 4000, 2000, 50])


def job() -> tuple[se.StateSpaceModel, pd.DataFrame]:
    data = lombardy(None, fit_only=True).data
    return se.models.SEIRD(N, data.iloc[0]), data


def step(xp, x, theta, mobility, detection):
    """The transition, in the array library `xp`."""
    S, E, I, I_d, R, R_d, D, D_d = x
    new, found = theta[0] * mobility * S * I / (N - D - D_d), theta[1] * detection * I
    return xp.array(
        [
            S - new,
            E + new - SIGMA * E,
            I + SIGMA * E - found - (DELTA + GAMMA) * I,
            I_d + found - (DELTA_D + GAMMA_D) * I_d,
            R + DELTA * I,
            R_d + DELTA_D * I_d,
            D + GAMMA * I,
            D_d + GAMMA_D * I_d,
        ]
    )


def first_state(xp, theta, first_row):
    active, recovered, deaths = first_row
    others = [theta[6], theta[7], active, theta[8], recovered, 0.015 * deaths, deaths]
    return xp.array([N - sum(others), *others])


class ScipyFit:
    """L-BFGS-B on logarithms, with boxes for the parameters that can end on a bound, scaled to be of order 1."""

    def __init__(self, active: float) -> None:
        self.active = active
        self.bounds = [
            (-3, 2),
            (-8, np.log(0.75)),
            (0, 20),
            (0, None),
            (0, None),
            (0, None),
            (0, None),
            (0, None),
            (0, 1),
        ]

    def natural(self, xp, z):
        infected = self.active + 1e4 * z[7]
        return xp.array([*xp.exp(z[:3]), *(1e4 * z[3:6]), infected + 1e4 * z[6], infected, self.active * z[8]])

    def scaled(self, theta: np.ndarray) -> np.ndarray:
        gaps = np.array([theta[6] - theta[7], theta[7] - self.active])
        return np.r_[np.log(theta[:3]), theta[3:6] / 1e4, gaps / 1e4, theta[8] / self.active]

    def maximum(self, objective, theta: np.ndarray, *, jac: bool) -> float:
        """`objective(z)` is minus the log-likelihood; with `jac`, its gradient too."""
        options = {"ftol": 1e-11, "maxfun": 50_000}
        return -optimize.minimize(
            objective, self.scaled(theta), jac=jac, method="L-BFGS-B", bounds=self.bounds, options=options
        ).fun
