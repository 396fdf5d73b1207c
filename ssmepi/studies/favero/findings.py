"""What agrees with the paper, what does not, and what is assumed. Each verdict is computed from the run."""

from collections.abc import Iterator

import pandas as pd

from ssmepi.studies.common import ASSUMED, Finding, verdict
from ssmepi.studies.comparison import Comparison
from ssmepi.studies.favero.inputs import BEDS_BEFORE


def findings(comparison: Comparison, results: pd.DataFrame, exact_day: float) -> Iterator[Finding]:
    limited, unlimited, by_rule, by_rule_unlimited, by_deaths, lombardy, veneto = (row for _, row in results.iterrows())
    published = comparison.published.published.droplevel("region")
    deaths, beds, recovered = "deaths by 8 April", "in hospital, 22 March", "recovered by 31 May"
    near = lambda value, target, share=0.15: verdict(abs(value / target - 1) <= share)
    yield (
        near(exact_day, published.lockdown_day, 0.01),
        f"The patients in hospital on 8 March date the lockdown to day {exact_day:.1f} of the simulated epidemic; the "
        f"paper has day {published.lockdown_day:.0f}.",
    )
    yield (
        near(limited[deaths], lombardy[deaths]),
        f"At the published R of {limited.R:g}, the model has {limited[deaths]:,.0f} deaths by 8 April with the "
        f"constraint and {unlimited[deaths]:,.0f} without. Lombardy had {lombardy[deaths]:,.0f}.",
    )
    yield (
        near(limited[recovered], published.recovered_31_may),
        f"At that R, {limited[recovered]:,.0f} have recovered by 31 May; the paper says about half a million.",
    )
    why = (
        " A change in R needs over a week to reach the hospitals, and the constraint removes patients as they arrive, "
        "so only a large R closes that gap."
    )
    why = why if by_rule.R > 2 * limited.R else ""
    yield (
        near(by_rule.R, limited.R),
        f"The paper's rule for R, to match the {lombardy[beds]:,.0f} patients of 22 March, returns {by_rule.R:.2f} "
        f"({by_rule_unlimited.R:.2f} without the constraint), against the published {limited.R:g}. At the published R "
        f"the model has {limited[beds]:,.0f} patients.{why} The rule's R gives "
        f"{by_rule[deaths]:,.0f} deaths by 8 April. Matching the deaths instead gives R = {by_deaths.R:.2f}.",
    )
    yield (
        near(unlimited[deaths], veneto[deaths]),
        f"The paper finds the run without the constraint very close to Veneto. It has {unlimited[deaths]:,.0f} deaths "
        f"by 8 April and Veneto had {veneto[deaths]:,.0f}, with about half the population.",
    )
    for text in (
        "The paper's deaths for want of a bed depend on the stock that they reduce. Here the hospital stocks step "
        "first, and the excess is then removed.",
        f"Capacity is {BEDS_BEFORE} beds to 8 March, and then the most that were occupied on any day so far.",
        "The first infectious person appears on day 0, and the lower R acts from 9 March. The lockdown is dated "
        "without the constraint, which the paper takes to be irrelevant until then.",
    ):
        yield ASSUMED, text
