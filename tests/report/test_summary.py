import html
import pickle
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssmepi.inference.formatting import formatted_table
from ssmepi.inference.summary import Summary

SPECIAL = "[a]_b & 5% $x^2$ #1 {c} ~ <d> | \\input{e} *"


def summary_of(text):
    table = pd.DataFrame({text: [1.23456, -2e6], "p(normal)": [1e-9, np.nan]}, index=[text, "b"])
    return Summary(text, {text: text}, {text: table}, [text], [text])


def test_numbers_have_one_format():
    table = pd.DataFrame(
        {
            "estimate": [0.5, 1234.567, 1 / 3e7, 999.99, np.inf],
            "rounded": [0.5, -0.0, 12.25, np.nan, 3],
            "p(mean 0)": [0.0004, 0.001, 0.5, np.nan, 1],
            "year": [2019, 2020, 2021, 2022, 2023],
            "people": [5, 10_000, 0, 1, 2_000],
        }
    )
    assert formatted_table(table).to_dict("list") == {
        "estimate": ["0.5000", "1,235", "3.333e-08", "1,000", "inf"],
        "rounded": ["0.50", "0.00", "12.25", "-", "3.00"],
        "p(mean 0)": ["<0.001", "0.001", "0.500", "-", "1.000"],
        "year": ["2019", "2020", "2021", "2022", "2023"],
        "people": ["5", "10,000", "0", "1", "2,000"],
    }


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=4))
def test_what_is_shown_is_the_value_to_four_digits(values):
    shown = formatted_table(pd.DataFrame({"x": values}))["x"]
    for text, value in zip(shown, values, strict=True):
        assert abs(value) > 1e308 or float(text.replace(",", "")) == pytest.approx(value, rel=5.1e-4, abs=1e-320)


def test_html_is_well_formed_and_text_stays_text():
    summary = summary_of(SPECIAL)
    texts = list(ElementTree.fromstring(summary.as_html()).itertext())
    assert texts.count(SPECIAL) == 8 and "<0.001" in texts
    assert summary._repr_html_() == summary.as_html()
    assert pickle.loads(pickle.dumps(summary)).as_html() == summary.as_html()


def test_every_form_of_a_fits_summary_has_its_estimates(fit):
    summary = fit.summary()
    for form in (summary, html.unescape(summary.as_html()), summary.as_latex()):
        assert f"{fit.params['q']:,.0f}" in form and "daily" in form
    assert all(len(line) <= 100 and line == line.rstrip() for line in summary.splitlines())


def test_latex_is_escaped():
    escaped = (
        r"{[}a{]}\_b \& 5\% \$x\textasciicircum{}2\$ \#1 \{c\} \textasciitilde{} \textless{}d\textgreater{} "
        r"\textbar{} \textbackslash{}input\{e\} {*}"
    )
    assert summary_of(SPECIAL).as_latex().count(escaped) == 8


def test_latex_compiles_with_no_package(fit, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on the PATH")
    body = summary_of(SPECIAL + ' β₀ R² ≥ "Forlì" − – “x”').as_latex() + fit.summary().as_latex()
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}\n"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=batchmode", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=180).returncode == 0
