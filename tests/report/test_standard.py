import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.report.standard.wording import about, with_interval


def test_the_report_has_the_fits_numbers(fit, boot, tmp_path):
    report = se.Report.from_fit(fit, draws=boot, horizon=5, seed=3)
    page = report.write(tmp_path).read_text()
    headings = [name for name in re.findall(r"<h2[^>]*>(.*?)</h2>", page) if name != "Warnings"]
    assert headings == ["Findings", "The fit", "Hidden states", "Forecast", "Diagnostics", "To reproduce this report"]
    assert f"On 29 January 2021, the reproduction number R_t was {fit.states.derived.R_t.iloc[-1]:.2f} (" in page
    assert "infections were rising" in page and "has been above 1 throughout" in page
    assert "<h3>Maximum-likelihood fit</h3>" in page and not re.search(r"&lt;/?[a-z]", page)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "parameters.csv").estimate, fit.params)
    forecast = fit.forecast(5, draws=boot, seed=3, variables=["y"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["median"], forecast["median"])
    assert f"3 February 2021, with 95% intervals: y {round(forecast['median'].iloc[-1], -2):,.0f} (" in page
    assert hashlib.sha256((tmp_path / "fitted-data.csv").read_bytes()).hexdigest() in page


def test_without_draws_the_report_warns_and_gives_no_verdict(fit):
    report = se.Report.from_fit(fit)
    assert any("too narrow" in warning for warning in report.warnings)
    assert "takes the parameters as known" in report.findings[0] and "rising" not in report.findings[0]
    with pytest.raises(se.ModelError, match="need a horizon"):
        se.Report.from_fit(fit, scenarios={"a": se.Scenario()})


def test_numbers_in_sentences():
    values = [12345.6, 0.9996, 99.96, -0.012345, 0.0, 3e-7]
    assert list(map(about, values)) == ["12,300", "1.00", "100", "-0.0123", "0", "3e-07"]
    assert with_interval(2.4, -0.2, 7.7, "95%", whole=True) == "2 (95% interval 0 to 8)"
    assert with_interval(1.5, 1.5, 1.5) == "1.50"


def test_users_text_stays_text(awkward_report, awkward, tmp_path):
    page = awkward_report.write(tmp_path).read_text()
    assert awkward in html.unescape(page) and "<b " not in page and "<script" not in page
    assert all(address.startswith(("#", "data:")) for address in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "'=1+1" in set(pd.read_csv(tmp_path / "forecast.csv").scenario)


# The report itself allows no script, so a page around it does the measuring.
MEASURE = """<iframe src="report.html" width="{width}" height="800" onload="
const page = this.contentDocument;
document.body.textContent = JSON.stringify({{
  title: page.title, foreign: page.querySelectorAll('script, b').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  images: [...page.images].map(image => image.naturalWidth),
  first: page.querySelector('h2').textContent,
  requests: this.contentWindow.performance.getEntriesByType('resource').length,
}})"></iframe>"""


@pytest.mark.parametrize("width", [360, 1200])
def test_the_page_in_a_browser(awkward_report, awkward, tmp_path, width):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    (tmp_path / "report.html").write_text(awkward_report.as_html(), encoding="utf-8")
    (tmp_path / "measure.html").write_text(MEASURE.format(width=width))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    run = subprocess.run([*command, (tmp_path / "measure.html").as_uri()], capture_output=True, text=True, timeout=180)
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", run.stdout, re.DOTALL)[1]))
    images = seen.pop("images")
    assert len(images) == 7 and min(images) > 500
    title = f"<script>document.title = 'ran'</script>{awkward}"
    assert seen == {"title": title, "foreign": 0, "overflow": 0, "first": "Findings", "requests": 0}
