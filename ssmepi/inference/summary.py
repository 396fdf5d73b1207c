"""Summaries, as text, HTML and LaTeX."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssmepi.core.timeline import label

if TYPE_CHECKING:
    from ssmepi.inference.results import Fit

_WIDTH = 100
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " ",
    "−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$",
}  # fmt: skip
# pdfLaTeX stops at a Greek letter or a subscript, and parameters are often named with them.
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_LATEX |= {letter: f"$\\{name}$" for letter, name in zip("αβγδεζηθικλμνξπρστφχψω", _GREEK.split(), strict=True)}
_LATEX |= {letter.upper(): _LATEX[letter].title() for letter in "γδθλξπσφψω"}
_LATEX |= {subscript: f"$_{digit}$" for digit, subscript in enumerate("₀₁₂₃₄₅₆₇₈₉")}


class Summary(str):
    """A summary. It is its own text, shows as HTML in a notebook, and exports with `as_html` and `as_latex`.

    Attributes
    ----------
    title : str
    facts : dict of str
    tables : dict of DataFrame
    notes, warnings : tuple of str
    """

    title: str  # type: ignore[assignment]
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __new__(
        cls, title: str, facts: Mapping[str, str], tables: Mapping[str, pd.DataFrame], notes: Sequence[str],
        warnings: Sequence[str],
    ) -> Summary:  # fmt: skip
        tables = {name: table for name, table in tables.items() if len(table)}
        pad = max(map(len, facts), default=0) + 2
        lines = [title, "=" * _WIDTH, *(_wrapped(value, f"{name:<{pad}}") for name, value in facts.items())]
        for name, table in tables.items():
            lines += ["", name, "-" * _WIDTH, _text_table(table)]
        for name, items in (("Notes", notes), ("Warnings", warnings)):
            lines += ["", name, "-" * _WIDTH, *(_wrapped(item, "* ") for item in items)] if items else []
        summary = super().__new__(cls, "\n".join(lines))
        summary.title, summary.facts, summary.tables = title, dict(facts), tables
        summary.notes, summary.warnings = tuple(notes), tuple(warnings)
        return summary

    def __getnewargs__(self) -> tuple:
        return self.title, self.facts, self.tables, self.notes, self.warnings

    def __repr__(self) -> str:
        return str(self)

    def as_html(self) -> str:
        """A fragment of HTML."""
        escape = html.escape
        facts = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in self.facts.items()
        )
        parts = [f"<h3>{escape(self.title)}</h3>", f'<table class="facts">{facts}</table>']
        for name, table in self.tables.items():
            parts += [f"<h4>{escape(name)}</h4>", f'<div class="scroll">{html_table(table)}</div>']
        for name, items in (("Notes", self.notes), ("Warnings", self.warnings)):
            listed = "".join(f"<li>{escape(item)}</li>" for item in items)
            parts += [f"<h4>{name}</h4><ul>{listed}</ul>"] if items else []
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return '<div class="ssmepi-summary tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    _repr_html_ = as_html

    def as_latex(self) -> str:
        """A fragment of LaTeX, which needs no package."""
        parts = [f"\\paragraph{{{_latex(self.title)}}}", _tabular("lp{0.7\\linewidth}", list(self.facts.items()))]
        for name, table in self.tables.items():
            rows = [[_label(index), *row] for index, *row in formatted_table(table).itertuples(name=None)]
            tabular = _tabular("l" + "r" * table.shape[1], rows, ["", *table.columns])
            parts.append(f"\\paragraph{{{_latex(name)}}}\n{tabular}")
        for name, items in (("Notes", self.notes), ("Warnings", self.warnings)):
            listed = "".join(f"\\item {_latex(item)}\n" for item in items)
            parts += [f"\\paragraph{{{name}}}\n\\begin{{itemize}}\n{listed}\\end{{itemize}}"] if items else []
        return "\n\n".join(parts) + "\n"


def formatted(value: Any) -> str:
    """One value in running text: four significant digits, and all the digits of a number of people."""
    if isinstance(value, pd.Timestamp):
        return label(value)
    if not isinstance(value, float | np.floating):
        return "-" if value is None or value is pd.NaT or value is pd.NA else str(value)
    value = float(value)
    return "-" if np.isnan(value) else f"{value:,.0f}" if 999.95 <= abs(value) < 1e10 else f"{value + 0.0:.4g}"


def formatted_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text. A column whose name starts with "p(" or "p-value" holds p-values."""
    columns = {position: _column(table.iloc[:, position]) for position in range(table.shape[1])}
    return pd.DataFrame(columns, index=table.index, dtype=object).set_axis(table.columns, axis=1)


def _column(column: pd.Series) -> list[str]:
    if column.dtype.kind != "f":
        # Years and row numbers read wrongly with a separator.
        large = column.dtype.kind in "iu" and not column.hasnans and (column.abs() >= 10_000).any()
        return [f"{value:,}" if large else formatted(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if str(column.name).startswith(("p(", "p-value")):
        return ["-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in values]
    # A column that was rounded keeps its decimals. Any other keeps four digits, trailing zeros too.
    usual = np.isfinite(values) & (np.abs(values) < 1e10)
    decimals = next((k for k in range(4) if (values[usual].round(k) == values[usual]).all()), None)
    show = lambda value: (
        f"{value + 0.0:,.{decimals}f}" if decimals is not None
        else f"{value:#.4g}" if 0 < abs(value) < 999.95
        else formatted(value)
    )  # fmt: skip
    return [show(value) if is_usual else formatted(value) for value, is_usual in zip(values, usual, strict=True)]


def _label(name: Any) -> str:
    if isinstance(name, tuple):
        return ", ".join(map(_label, name))
    return "" if name is None else label(name) if isinstance(name, pd.Timestamp) else str(name)


def _text_table(table: pd.DataFrame) -> str:
    rows = [["", *map(_label, table.columns)]]
    rows += [[_label(index), *row] for index, *row in formatted_table(table).itertuples(name=None)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in rows
    )


def html_table(table: pd.DataFrame, index: bool = True) -> str:
    """A table as HTML, with numbers to the right and all text escaped."""
    cells, levels = formatted_table(table), table.index.nlevels * index
    kinds = [
        "number" if dtype.kind in "iuf" else "prose" if max(map(len, cells.iloc[:, i]), default=0) > 40 else "text"
        for i, dtype in enumerate(table.dtypes)
    ]

    def row(labels: Sequence[Any], tag: str, values: Sequence[Any]) -> str:
        heads = [f"<th>{html.escape(_label(name))}</th>" for name in labels[:levels]]
        rest = [
            f'<{tag} class="{kind}">{html.escape(_label(v))}</{tag}>' for kind, v in zip(kinds, values, strict=True)
        ]
        return f"<tr>{''.join(heads + rest)}</tr>\n"

    body = [row(name if levels > 1 else [name], "td", values) for name, *values in cells.itertuples(name=None)]
    head = row(list(table.index.names), "th", list(table.columns))
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{''.join(body)}</tbody>\n</table>"


def _wrapped(text: str, head: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=head, subsequent_indent=" " * len(head), break_on_hyphens=False)


def _latex(text: Any) -> str:
    return "".join(_LATEX.get(character, character) for character in str(text))


def _tabular(columns: str, rows: Sequence[Sequence[Any]], header: Sequence[Any] | None = None) -> str:
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in ([header] if header else []) + list(rows)]
    body = [*lines[:1], r"\hline", *lines[1:]] if header else lines
    return "\n".join(
        [
            r"\begin{center}\footnotesize\setlength{\tabcolsep}{4pt}",
            f"\\begin{{tabular}}{{{columns}}}",
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            r"\end{center}",
        ]
    )


def interval_labels(alpha: float) -> list[str]:
    return [f"{50 * alpha:g}%", f"{100 - 50 * alpha:g}%"]


def summarise_fit(fit: Fit, alpha: float) -> Summary:
    index, starts = fit._problem.dataset.index, fit._searches
    frequency = index.freqstr if isinstance(index, pd.DatetimeIndex) else None
    step = {None: "", "D": ", daily", "7D": ", weekly"}.get(frequency, f", a step of {frequency}")
    reached = f"{(starts.llf > fit.llf - fit._slack).sum()} of {len(starts.llf)} starts reached this maximum"
    facts = {
        "Estimator": repr(fit.estimator),
        "Data": f"{label(index[0])} to {label(index[-1])}{step}; {fit.nobs} of {len(index)} rows observed",
        "Log-likelihood": f"{fit.llf:.3f} (AIC {fit.aic:.2f}, BIC {fit.bic:.2f})",
        "Converged": f"yes; {reached}" if fit.converged else "NO",
    }
    if fit.estimator.is_random:
        facts["Monte Carlo error"] = f"{fit.llf_error:.2f} in the log-likelihood; {fit._noise[0]:.2f} in one pass"
    if len(fit.fixed):
        facts["Fixed"] = ", ".join(f"{name}={formatted(value)}" for name, value in fit.fixed.items())
    intervals = fit.conf_int(alpha).set_axis(interval_labels(alpha), axis=1)
    errors = [fit.bse] if fit.estimator.is_random else [fit.bse, fit.bse_sandwich]
    estimates = pd.concat([fit.params, *errors, intervals], axis=1)
    estimates[""] = np.where(fit._optimum.on_bound, "on bound", np.where(fit._optimum.flat, "flat", ""))
    constant = fit.model._structure.constant_derived
    derived = fit.states.derived.iloc[-1].rename(
        lambda name: name if name in constant else f"{name}, {label(index[-1])}"
    )
    tables = {
        "Parameters": estimates,
        "Derived quantities": derived.to_frame("estimate"),
        "Standardised residuals": fit.residual_tests().round({"mean": 3, "sd": 3}),
    }
    return Summary("Maximum-likelihood fit", facts, tables, fit._notes, fit.warnings)
