"""The report: what agrees, what does not and what is assumed, and then the tables and figures."""

import pandas as pd

import ssmepi as se
from ssmepi.studies.common import AGREES, ASSUMED, DIFFERS, Comparison
from ssmepi.studies.vollmer import figures
from ssmepi.studies.vollmer.inputs import AREAS
from ssmepi.studies.vollmer.outcomes import ITALY, RETURNS, Outcomes, described

LEAD = (
    "A renewal model of daily deaths in which the reproduction number follows Google's mobility data, fitted jointly "
    "to the 21 areas of Italy up to 1 May 2020, and run for eight weeks with mobility at its lockdown level, or 20% or "
    "40% of the way back. The data are those of the Dipartimento della Protezione Civile and of Google. Intervals are "
    "95% credible intervals."
)
_ASSUMPTIONS = (
    "The infection fatality ratios and populations are those of the paper's Table 1, which rounds the ratios to two "
    "digits. That alone can move an attack rate by up to 5%.",
    "Deaths count from the day after an area's tenth, and seeding begins 30 days before. A negative daily count is 0.",
    "Mobility is 0 before 15 February, and values that Google suppressed are interpolated. Trento and Bolzano share "
    "the mobility of Trentino-South Tyrol.",
    "The scenarios repeat the mobility of 25 April to 1 May from 2 May on, times 1, 0.8 or 0.6. Deaths averted are "
    "differences of expected deaths. The generation time is cut at 45 days, and the delay to death at 80.",
)
_MEANS = "Means and 95% intervals."
_GAP = (
    "Deaths grow exponentially in these scenarios, so small choices move their sum a lot. The authors' code "
    "(github.com/ImperialCollegeLondon/covid19model, folder Italy) differs from the paper's text in three that matter: "
    "the mean time from onset to death is 18.8 days and not 17.8; deaths count from the day of the tenth and not the "
    "day after; and deaths averted are summed over the last 28 of the 56 days. The model was fitted again with the "
    "first two. None of these settings was chosen to match Table 2. That code has a horizon of 56 days, as here. Its "
    "lesser differences, such as repeating eight days of mobility and not seven, are not followed."
)


def write(
    report: se.Report, comparison: Comparison, found: Outcomes, totals: pd.DataFrame, revision: float | None
) -> None:
    """`revision` is the largest difference between two releases of the mobility data, if both are at hand."""
    table, worst = comparison.table(), list(totals.iloc[-1].nlargest(7).index)
    _findings(report, comparison, found)
    shown = lambda quantity: comparison.readable(quantity).set_index("region")[
        ["published", "reproduced", "difference"]
    ]
    side_by_side = lambda what: pd.concat(
        [shown(f"{name}.{what}").add_prefix(f"{share:.0%} ") for name, share in RETURNS.items()], axis=1
    )
    titles = lambda what, title: {f"{name}.{what}": f"{title}, {share:.0%} return" for name, share in RETURNS.items()}

    report.add_section("Attack rates on 1 May (Table 1)")
    facts = pd.DataFrame({"deaths": totals.iloc[-1], "population": AREAS["N"]}).astype(int)
    facts.loc[ITALY] = facts.sum()
    facts.insert(1, "IFR (%)", [*(f"{100 * ifr:.2g}" for ifr in AREAS["ifr"]), ""])
    facts["deaths per 1,000"] = (1000 * facts["deaths"] / facts["population"]).map("{:.2g}".format)
    report.add_table(facts.join(shown("attack_rate_pct")), caption="The per cent of the population infected.")
    report.add_figure(
        figures.against_paper(table, {"attack_rate_pct": "Infected by 1 May (%)"}), "attack_rates", _MEANS
    )

    report.add_section("Reproduction numbers and mobility")
    report.add_figure(figures.reproduction_numbers(found), "reproduction_numbers", "1 May was a public holiday.")
    numbers = {"R0": found.R0, "R_1_may": found.R_last_day, "R_last_week": found.R_last_week}
    numbers = {name: described(draws).add_prefix(f"{name}_") for name, draws in numbers.items()}
    report.add_table(pd.concat(numbers.values(), axis=1).rename_axis("region"), "reproduction_numbers", show=False)
    report.add_figure(figures.effects(found), "mobility_effects", "The paper's Figures 3 and 9, on one scale.")
    report.add_table(described(found.reductions()).rename_axis("mobility"), "mobility_effects", show=False)
    report.add_figure(figures.fits(found, worst), "fits", "The seven areas with the most deaths.")

    report.add_section("The scenarios (Tables 2 and 3)")
    caption = "Reported deaths, with their noise. Italy's past adds up the deaths that the model counts."
    report.add_figure(figures.futures(found, worst), "scenarios", caption)
    report.add_table(side_by_side("deaths_averted"), caption="Deaths averted by eight more weeks of lockdown.")
    figure = figures.against_paper(table, titles("deaths_averted", "Deaths averted"), log=True)
    report.add_figure(figure, "deaths_averted", "The scale is logarithmic above 1.")
    report.add_table(side_by_side("attack_rate_pct"), caption="The per cent infected after eight weeks.")
    report.add_figure(
        figures.against_paper(table, titles("attack_rate_pct", "Infected (%)")), "later_attack_rates", _MEANS
    )

    report.add_section("Why deaths averted differ", _GAP)
    report.add_table(
        found.gap(comparison).round().astype(int).rename_axis("reading"), "gap", "Deaths averted in Italy."
    )
    releases = "Only one release of Google's data is at hand, so revisions were not checked."
    if revision is not None:
        differ = f"differ by at most {100 * revision:.0f} points" if revision else "are identical"
        releases = f"Google's release that ends on 21 May and the later one {differ} up to 1 May."
    report.add_text(
        f"{releases} The authors' own release may have ended some days before 1 May; the row for 26 April shows how "
        f"much that would matter.\n\nThe second fit: {found.as_released.summary().facts['Diagnostics']}."
    )
    for warning in found.as_released.warnings:
        report.add_warning(f"The second fit, with the settings of the authors' code: {warning}")

    report.add_section("The posterior")
    checks = found.posterior.check(n=min(found.n, 1000))
    report.add_table(checks, "predictive_checks", show=False)
    extreme = checks[(checks["p_value"] - 0.5).abs() > 0.49].drop(columns="variable").reset_index(drop=True)
    report.add_text(f"{len(extreme)} of {len(checks)} posterior predictive checks lie in the outer 1% of either tail.")
    if len(extreme):
        report.add_table(extreme, caption="Statistics of daily deaths. All checks are in predictive_checks.csv.")
    report.add_summary(found.posterior.summary())
    comparison.add_to(report, show=False)


def _findings(report: se.Report, comparison: Comparison, found: Outcomes) -> None:
    table = comparison.table().set_index(["quantity", "region"]).sort_index()
    off = table["reproduced"] / table["published"] - 1
    within = table["reproduced"].between(table["lower"], table["upper"])

    def both(quantity: str, region: str = ITALY) -> str:
        row = comparison.readable(quantity, region).iloc[0]
        return f"{row['reproduced']} against {row['published']}"

    def finding(agrees: bool, text: str) -> None:
        report.add_finding(text, AGREES if agrees else DIFFERS)

    attack = off["attack_rate_pct"].drop(ITALY).abs()
    finding(
        attack.max() < 0.1,
        f"The attack rate on 1 May is within 10% of Table 1 in {(attack < 0.1).sum()} of {len(attack)} areas; the "
        f"largest difference is {attack.max():.1%}, in {attack.idxmax()}. "
        f"Italy's is {both('attack_rate_pct')} per cent.",
    )
    last, week = described(found.R_last_day), described(found.R_last_week)
    finding(
        within["R0", ITALY] and (last["mean"] < 1).all(),
        f"R0 is {both('R0')}. On 1 May the mean effective reproduction number is below 1 in {(last['mean'] < 1).sum()} "
        f"areas, and its whole interval in {(last['upper'] < 1).sum()}; the paper has all, and a majority. "
        f"That day was a holiday: over the last week the counts are {(week['mean'] < 1).sum()} and "
        f"{(week['upper'] < 1).sum()}.",
    )
    falls = described(found.reductions())
    listing = "; ".join(
        f"{name} {row['mean']:.0f}% ({row.lower:.0f} to {row.upper:.0f})" for name, row in falls.iterrows()
    )
    finding(
        list(falls["lower"] > 0) == [False, True, True],
        f"If one kind of mobility stopped, the reproduction number would fall by: {listing}. The paper finds the last "
        "two clearly above 0, and not the first.",
    )
    for name, share in RETURNS.items():
        averted, later = f"{name}.deaths_averted", f"{name}.attack_rate_pct"
        finding(
            abs(off[averted, ITALY]) < 0.1,
            f"Against a {share:.0%} return, the lockdown averts {both(averted)} deaths in Table 2 "
            f"({off[averted, ITALY]:+.0%}). With the settings of the authors' code, which differ from the paper's "
            f"text, it is {table['reproduced'][f'as_released.{averted}', ITALY]:,.0f} "
            f"({off[f'as_released.{averted}', ITALY]:+.0%}).",
        )
        released = found.future_as_released.attack_rates(name).mean().drop(ITALY) / table["published"][later] - 1
        finding(
            abs(off[later].median()) < 0.1,
            f"After a {share:.0%} return, attack rates differ from Table 3 by a median of {off[later].median():+.0%} "
            f"(from {off[later].min():+.0%} to {off[later].max():+.0%}), and {within[later].sum()} of "
            f"{len(within[later])} lie in the published intervals. With the settings of the authors' code, the "
            f"median is {released.median():+.0%}.",
        )
    apart = off["as_released.return20.deaths_averted"].loc[lambda share: ~share.between(-0.5, 1)]
    if len(apart):
        text = "With the settings of the authors' code, deaths averted against a 20% return are still off by more than"
        finding(False, f"{text} a factor of two in {', '.join(apart.index)}. The cause is not known.")
    for assumption in _ASSUMPTIONS:
        report.add_finding(assumption, ASSUMED)
