"""The page that sums up an analysis of several regions."""

from collections.abc import Collection, Hashable, Mapping

import pandas as pd

from ssmepi.report import plot
from ssmepi.report.builder import LONGEST_TABLE, Builder
from ssmepi.report.plot.axes import level, panels
from ssmepi.report.plot.estimates import hidden_rows, reproduction_numbers
from ssmepi.report.standard.sections import NO_DRAWS
from ssmepi.report.standard.wording import day, has_width, with_interval

_MOST_PANELS = 24
_MOST_NAMED = 12


def _some(names: Collection[Hashable]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(str, list(names)[:_MOST_NAMED])) + more


def add_overview(
    report: Builder,
    results: pd.DataFrame,
    bands: Mapping[Hashable, pd.DataFrame],
    reports: Mapping[Hashable, Builder],
    alpha: float,
) -> None:
    """`results` is the table of `fit_regions`. `bands` and `reports` are by region."""
    converged = results["converged"].astype(bool)
    report.add_finding(f"The fit converged in {converged.sum():,} of {len(results):,} regions.")
    failed = results["warnings"][~converged]
    for name, reason in failed.head(_MOST_NAMED).items():
        report.add_warning(f"{name}: {reason}")
    if len(failed) > _MOST_NAMED:
        report.add_warning(f"{len(failed) - _MOST_NAMED:,} more regions failed; regions.csv says why.")
    own = {name: set(one.warnings) for name, one in reports.items()}
    common = {text for texts in own.values() for text in texts if text.startswith(NO_DRAWS)}
    for text in sorted(common):
        report.add_warning(text)
    doubted = [name for name in results.index[converged] if results["warnings"][name] or own.get(name, set()) - common]
    if doubted:
        where = "their own reports" if reports else "regions.csv"
        report.add_warning(f"These regions have warnings, which are in {where}: {_some(doubted)}.")
    if reports:
        report.add_section("Regions", "Each region has a full report, in a folder beside this page.")
        report.add_reports(reports)
    _add_reproduction(report, {name: table for name, table in bands.items() if converged[name]}, alpha)
    report.add_section("Estimates")
    report.add_table(results.assign(warnings=results["warnings"].map(report._reword)), "regions", show=False)
    caption = "Each parameter's estimate and standard error (_se). The file regions.csv has all rows, with warnings."
    report.add_table(results.drop(columns="warnings").head(LONGEST_TABLE), caption=caption)


def _add_reproduction(report: Builder, bands: Mapping[Hashable, pd.DataFrame], alpha: float) -> None:
    if not bands or not all(map(reproduction_numbers, bands.values())):
        return
    name = reproduction_numbers(next(iter(bands.values())))[-1]
    last = pd.DataFrame({region: hidden_rows(table, name).iloc[-1] for region, table in bands.items()}).T
    last = last[["date", "estimate", "lower", "upper"]].infer_objects().rename_axis("region")
    when = f"On {day(last['date'].iloc[0])}" if last["date"].nunique() == 1 else "On each region's last day"
    judged = last[list(map(has_width, last["lower"], last["upper"]))]
    sides = {"lay above": judged["lower"] > 1, "lay below": judged["upper"] < 1}
    sides["included"] = ~(sides["lay above"] | sides["lay below"])
    for side, chosen in sides.items():
        if chosen.any():
            listed = [f"{region} {with_interval(*row)}" for region, _, *row in judged[chosen].itertuples()]
            report.add_finding(f"{when}, the {level(alpha)} interval of {name} {side} 1 in {_some(listed)}.")
    report.add_section("The reproduction number")
    report.add_table(last, "reproduction-number", f"The last {name}, with its {level(alpha)} interval.")
    shown = list(bands)[:_MOST_PANELS]
    axes = panels(None, len(shown), height=2.2)
    for ax, region in zip(axes, shown, strict=True):
        plot.reproduction_number(bands[region], name, ax=ax)
        plot.style(ax, str(region), name)
        if (legend := ax.get_legend()) is not None:
            legend.remove()
    cut = f" Only the first {len(shown)} regions are drawn." if len(shown) < len(bands) else ""
    report.add_figure(axes, "reproduction-number", f"{name} with its {level(alpha)} band.{cut}")
