"""The confidence intervals of a fit: from standard errors where those apply, and otherwise from profiles."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from ssmepi.core.arguments import one_of, tail_probabilities
from ssmepi.inference.fitted import Fitted
from ssmepi.inference.profile.refits import link_of
from ssmepi.inference.profile.result import Profile, cutoff_of


def profile_of(fit: Fitted, name: str, alpha: float) -> Profile:
    """Followed as far as an interval needs, and kept with the fit."""
    known = vars(fit._estimated).setdefault("_profiles", {})
    if (name, alpha) not in known:
        known[name, alpha] = Profile(fit._estimated, name, None, cutoff_of(alpha), alpha)
    return known[name, alpha]


def intervals_of(fit: Fitted, alpha: float, method: str = "hessian", names: list[str] | None = None) -> pd.DataFrame:
    """As `Fit.conf_int`, without its warnings, for some parameters or all."""
    quantile = special.ndtri(tail_probabilities(alpha)[1])
    sandwich = one_of(method, ("hessian", "sandwich", "profile"), "method") == "sandwich"
    cov, rows = fit.cov_params("sandwich" if sandwich else "hessian"), []
    for name in (names := list(cov.index) if names is None else names):
        if method == "profile" or name in fit._profiled:
            rows.append(np.array([end.value for end in profile_of(fit, name, alpha)._interval(alpha)]))
        else:
            link, value = link_of(fit, name), fit.params[name]
            reach = quantile * np.sqrt(cov.loc[name, name]) * link.slope(value)
            rows.append(link.back(link.forward(value) + np.array([-reach, reach])))
    return pd.DataFrame(np.reshape(rows, (-1, 2)), names, ["lower", "upper"])
