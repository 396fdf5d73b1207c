"""The fits of one region: free, along the profile of epsilon_0, and calibrated to the hidden deaths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import ssmepi as se
from ssmepi.studies.lattanzio_palumbo.inputs import HIDDEN_SHARE, HIDDEN_SHARE_RANGE, Region
from ssmepi.studies.lattanzio_palumbo.scenarios import implied, removal_rate

# London's likelihood has a peak at each end of this range, and most random starts climb the lower one.
_STARTS = [{"epsilon_0": float(value)} for value in np.geomspace(0.001, 0.5, 8)]


@dataclass(frozen=True, eq=False)
class Estimates:
    """`free` and `calibrated` are bootstraps, each with its `fit`. The second needs the excess deaths."""

    region: Region
    published: pd.Series
    free: se.Bootstrap
    profile: se.Profile
    calibrated: se.Bootstrap | None

    @property
    def best(self) -> se.Bootstrap:
        """The calibrated one, if there is one."""
        return self.calibrated or self.free

    @property
    def target(self) -> float:
        return hidden_deaths(self.region)


def hidden_deaths(region: Region, share: float = HIDDEN_SHARE) -> float:
    return share * float(region.unexplained_deaths().iloc[-1])


def estimate(region: Region, published: pd.Series, *, replicates: int, seed: int, n_jobs: int) -> Estimates:
    bootstrap = lambda fit: se.bootstrap(fit, replicates, "stoffer-wall", seed=seed, n_jobs=n_jobs)
    free, calibrated = se.fit(region.model(), region.data, starts=_STARTS, seed=seed), None
    if region.excess is not None:
        calibrated = bootstrap(se.calibrate(free, "epsilon_0", {"D": hidden_deaths(region)}))
    profile = se.profile(free, "epsilon_0", np.geomspace(0.005, 0.5, 12).tolist())
    return Estimates(region, published, bootstrap(free), profile, calibrated)


def headline(fit: se.Fit) -> dict[str, float]:
    """What tells one fit from another. The last three are on the last day of the data."""
    values, derived = pd.concat([fit.params, fit.fixed]), fit.states.derived.iloc[-1]
    return {
        "log-likelihood": fit.llf,
        **values[["epsilon_0", "beta_0"]],
        "hidden deaths": fit.states.smoothed["D"].iloc[-1],
        "prevalence, %": 100 * derived["prevalence"],
        "R_t": derived["R_t"],
    }


def alternatives(estimates: Estimates) -> pd.DataFrame:
    """The free fit, the calibrated one, and the calibration under other choices."""
    region, rows = estimates.region, {"Free": headline(estimates.free.fit)}
    if estimates.calibrated is None:
        return pd.DataFrame(rows).T.rename_axis("fit")
    fit = estimates.best.fit
    rows[f"Calibrated, hidden share {HIDDEN_SHARE:.0%}"] = headline(fit)
    trials = {f"Hidden share {share:.0%}": (fit, hidden_deaths(region, share)) for share in HIDDEN_SHARE_RANGE}
    trials["The paper's own hidden deaths"] = fit, estimates.published["fit.baseline.D"]
    for label, mobility in region.other_mobility.items():
        held = {"epsilon_0": fit.fixed["epsilon_0"]}
        trials[label] = se.fit(fit.model, region.data.assign(mobility=mobility), fixed=held), estimates.target
    for label, (start, target) in trials.items():
        try:
            rows[label] = headline(se.calibrate(start, "epsilon_0", {"D": target}))
        except se.NumericalError:
            rows[f"{label}: no epsilon_0 meets the target"] = {"hidden deaths": target}
    return pd.DataFrame(rows).T.rename_axis("fit")


def gamma_fits(estimates: Estimates) -> dict[str, se.Fit]:
    """The paper's own step: gamma solved for the hidden deaths, with epsilon_0 free, or where the paper has it."""
    free, data = estimates.free.fit, estimates.region.data
    at_end = implied(estimates.published, removal_rate(free.model)).epsilon_at_end_of_fit
    held = se.fit(free.model, data, fixed={"epsilon_0": at_end / data["detection"].iloc[-1]})
    trials = {
        "epsilon_0 free": (free, estimates.target),
        "the paper's epsilon_0": (held, estimates.target),
        "the paper's epsilon_0 and hidden deaths": (held, estimates.published["fit.baseline.D"]),
    }
    return {label: se.calibrate(fit, "gamma", {"D": target}) for label, (fit, target) in trials.items()}
