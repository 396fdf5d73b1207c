"""What agrees with the paper, what does not, and what is assumed. Each verdict is computed from the run."""

from collections.abc import Iterator

import pandas as pd

from ssmepi.studies.common import ASSUMED, DIFFERS, Finding, verdict
from ssmepi.studies.presotto.fits import AS_USED, NARROWER, PHASES


def findings(
    table: pd.DataFrame, phases: pd.DataFrame, estimates: pd.DataFrame, sensitivity: pd.DataFrame
) -> Iterator[Finding]:
    """`table` is the comparison, by quantity and region, and `phases` its rows of R that have both figures."""

    def judged(text: str, quantity: str, province: str = "Bergamo") -> Finding:
        row, unit = table.loc[quantity, province], "%" if "_pct_" in quantity else ""
        close = abs(row.reproduced / row.published - 1) <= 0.1
        return verdict(close), f"{text.format(row.reproduced)}; the paper has {row.published:,g}{unit}."

    yield judged("R = 2.6 gives a doubling time of {:.2f} days", "doubling_days_at_R_2.6")
    yield judged("In scenario B, {:.0f}% of Bergamo is infected by 21 March", "scenario_b.infected_pct_21_march")
    text = "In scenario B, Bergamo has {:,.0f} new exposures on 20 February"
    yield judged(text, "scenario_b.new_exposures_20_february")
    for province in ("Bergamo", "Brescia"):
        text = f"{province}'s R3 against that elsewhere implies {{:.0f}}% exposed, a figure that is only as good as R3"
        yield judged(text, "exposed_pct_15_march", province)

    below = ((estimates.R3 < 1) & (estimates.R4 < 1)).sum()
    text = f"R is below 1 in both lockdowns in {below} of the {len(estimates)} fits, and in all of the paper's."
    yield verdict(below == len(estimates)), text
    gaps = phases.reproduced - phases.published
    errors = ((phases.upper - phases.published) ** 2 + (phases.reproduced_upper - phases.reproduced) ** 2) ** 0.5
    within = gaps.abs() <= 2 * errors
    for phase, close in within.groupby(phases.quantity.str[-2:]):
        yield (
            verdict(close.all()),
            f"{phase}: {close.sum()} of {len(close)} estimates lie within two combined errors of the published ones. "
            f"The differences run from {gaps[close.index].min():+.2f} to {gaps[close.index].max():+.2f}.",
        )
    if not within.all():
        middle, bergamo = estimates["corr(R2, R3)"], sensitivity.loc["Bergamo"][PHASES[1:]]
        listed = lambda numbers: ", ".join(f"{number:.2f}" for number in numbers)
        published = [table.published[f"oldest.{phase}", "Bergamo"] for phase in PHASES[1:]]
        yield (
            DIFFERS,
            "The cause of the differences is not established. Deaths blur short phases: the correlation of R2 with R3 "
            f"is {middle.max():.2f} to {middle.min():.2f}. With an SD of the delay of 5 days in place of the paper's "
            f"7.6, Bergamo's R2 to R4 go from {listed(bergamo.loc[AS_USED])} to {listed(bergamo.loc[NARROWER])}; "
            f"the paper has {listed(published)}. Its stated delay is kept here.",
        )
    held = estimates["se(R1)"].isna().sum()
    assumed = [
        "The daily files have the ages 0-49, 50-69 and 70+, not the paper's bands. The weekly files have its bands, "
        "but for regions only, and only for the municipalities that reported.",
        "Deaths are fitted from 1 February to 31 May. Phases begin as in the paper's tables: on 23 February, 7 March "
        "and 22 March in Lombardy, and on 1, 12 and 22 March elsewhere.",
        f"R1 is fixed in {held} of the {len(estimates)} fits: in Milano and Monza as in the paper, and wherever the "
        "likelihood has no maximum or the error is over half the estimate. It is then 2.6, or for ages 65-74 the "
        "value of ages 75+.",
        "The baseline is Italy's mean of 2015-2019 in the same age class, filtered, times the area's share of Italy's "
        "deaths from January to May of those years. The errors take it, and the delay to death, as known.",
    ]
    yield from ((ASSUMED, text) for text in assumed)
