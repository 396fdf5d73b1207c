"""What a fit found, in sentences."""

import pandas as pd

from ssmepi.inference.fit.result import Fit
from ssmepi.report.builder import Builder
from ssmepi.report.plot.axes import level
from ssmepi.report.plot.estimates import hidden_rows, reproduction_numbers
from ssmepi.report.standard.contents import Contents
from ssmepi.report.standard.wording import about, counted, day, has_width, with_interval


def add_findings(report: Builder, fit: Fit, bands: pd.DataFrame, contents: Contents) -> None:
    alpha = contents.alpha
    if not fit.converged:
        report.add_finding("The fit did not converge. Do not rely on any number in this report.")
    names = reproduction_numbers(bands)
    for name in names:
        last = hidden_rows(bands, name).iloc[-1]
        value = with_interval(last["estimate"], last["lower"], last["upper"], level(alpha))
        text = f"On {day(last['date'])}, the reproduction number {name} was {value}."
        # Only the effective number, which comes last, says whether infections grow.
        if name == names[-1] and fit.converged and has_width(last["lower"], last["upper"]):
            side = "above" if last["lower"] > 1 else "below" if last["upper"] < 1 else ""
            if not side:
                text += " The interval includes 1, so it is unclear whether infections were then rising or falling."
            elif contents.draws is not None or not len(fit.params):
                text += f" The interval lies {side} 1: infections were {'rising' if side == 'above' else 'falling'}."
            else:
                text += " That interval takes the parameters as known."
        report.add_finding(text)
    if names and (course := _course(hidden_rows(bands, names[-1]))):
        report.add_finding(f"The estimate of {names[-1]} {course}.")
    if not names and 0 < len(fit.params) <= 6:
        intervals = fit.conf_int(alpha)
        listed = "; ".join(f"{name} {with_interval(value, *intervals.loc[name])}" for name, value in fit.params.items())
        report.add_finding(f"Estimates, with {level(alpha)} intervals: {listed}.")
    if fit.converged:
        doubts = len(fit.warnings)
        verdict = f"raised {counted(doubts, 'warning')}, given below" if doubts else "raised no warning"
        report.add_finding(f"The fit converged. The checks of its data, parameters and residuals {verdict}.")


def _course(rows: pd.DataFrame) -> str:
    path = rows.set_index("date")["estimate"].dropna()
    if not len(path) or not has_width(path.min(), path.max()):
        return ""
    above = path > 1
    other_side, side = above[above != above.iloc[-1]], "above" if above.iloc[-1] else "below"
    since = f"since {day(path.index[path.index > other_side.index[-1]][0])}" if len(other_side) else "throughout"
    return f"was highest on {day(path.idxmax())}, at {about(path.max())}, and has been {side} 1 {since}"
