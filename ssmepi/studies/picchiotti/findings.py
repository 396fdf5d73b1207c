"""What agrees with the paper, what does not, and what is assumed. Each verdict is computed from the run."""

from collections.abc import Iterator

import pandas as pd

from ssmepi.studies.common import ASSUMED, DIFFERS, Finding, verdict
from ssmepi.studies.picchiotti import fits
from ssmepi.studies.picchiotti.fits import Settings
from ssmepi.studies.picchiotti.inputs import COUNTRIES, GROUPS


def findings(table: pd.DataFrame, results: pd.DataFrame, settings: Settings) -> Iterator[Finding]:
    """`table` is the comparison, by quantity and region, and `results` has a row for each area."""
    for group in GROUPS:
        row = table.loc["median_mape_pct", group]
        yield (
            verdict(row.reproduced <= row.published),
            f"{group}: the median held-out MAPE is {row.reproduced:.1f}%, against the published {row.published:g}%.",
        )
    count = lambda errors: ", ".join(f"{n} {name}" for name, n in errors.map(fits.lewis_class).value_counts().items())
    scores = table.loc["mape_pct"]
    yield (
        verdict(scores.reproduced.max() < 50),
        f"By Lewis's classes the forecasts are: {count(scores.reproduced)}. The paper's: {count(scores.published)}.",
    )
    gaps = lambda quantity: table.loc[quantity].reproduced - table.loc[quantity].published
    given, close = gaps("from_published.undetected_pct").abs() <= 0.5, gaps("undetected_pct").abs() <= 3
    yield (
        verdict(given.mean() > 0.5),
        "Given the paper's ratio of hidden to official deaths, the undetected share rounds to the published one in "
        f"{given.sum()} of {len(given)} areas.",
    )
    if not given.all():
        revised = " The likely cause is that Johns Hopkins revised these series after the paper's download."
        text = f"Even with the paper's ratio, the undetected share differs in: {', '.join(given.index[~given])}."
        yield DIFFERS, text + (revised if set(given.index[~given]) <= set(COUNTRIES) else "")
    yield (
        verdict(close.all()),
        f"With the ratio from ISTAT's full release, the undetected share is within 3 points in {close.sum()} of "
        f"{len(close)} areas. The paper had an early release, which gave 0.53 for Italy; this one gives "
        f"{results['hidden / official deaths']['Italy']:.2f}.",
    )
    for quantity, subject, cause in (
        ("infected_pct", "The share infected by 24 April", "It moves with the undetected share."),
        ("beta0", "β0", "It rests on the start date and the first infectious, which the paper does not give."),
    ):
        ratio = table.loc[quantity].reproduced / table.loc[quantity].published
        yield (
            verdict(ratio.between(0.8, 1.25).all()),
            f"{subject} is {ratio.min():.2f} to {ratio.max():.2f} times the published one (median "
            f"{ratio.median():.2f}). {cause}",
        )
    row = table.loc["infectious_7_april", "Hubei"]
    yield (
        verdict(row.lower <= row.reproduced <= row.upper),
        f"Hubei has {row.reproduced:,.0f} infectious on 7 April ({row.reproduced_lower:,.0f} to "
        f"{row.reproduced_upper:,.0f}); the paper has {row.published:,.0f}, and does not give its path of mobility.",
    )
    odds = fits.ODDS_RATIOS[settings.protection].value
    assumed = [
        f"Chosen on 11-17 April: the positives in the 80/20 fit are the '{settings.positive}' series; protection is "
        f"{settings.protection}, which multiplies the plateau by {odds:.3g}; the first infectious are "
        f"{settings.first_infectious}. The paper fits only β0 and the rate of recovery; the validation table shows "
        "how much a third parameter gains.",
        f"R0 has a median of {results.R0.median():.0f} (the paper's mean is 15). It must offset the assumed "
        "protection, so do not read it as a property of the virus.",
        "Fits begin on 24 February, with nobody exposed or positive. The midpoint and steepness of mobility are fitted "
        "to Google's data; the paper takes the steepness from the dates of measures.",
        "The probability of death is the naive CFR of 10 April for the detected, and what gives the hidden deaths for "
        "the others. Hidden deaths are the excess of 1 February to 28 March beyond the official ones, and at least 0. "
        "Trento and Bolzano are one area. The United Kingdom's recoveries are missing from 13 April.",
        "Google has no data for China, so Hubei's mobility falls as Italy's, from 23 January. Its hidden deaths are "
        "those added to the record on 17 April.",
    ]
    yield from ((ASSUMED, text) for text in assumed)
