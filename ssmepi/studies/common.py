"""The start of a study's report, and its findings."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import ssmepi as se

HEADINGS = ("What agrees", "What does not agree", "What the data do not settle", "What is assumed")
AGREES, DIFFERS, UNSETTLED, ASSUMED = HEADINGS
Finding = tuple[str, str]  # its heading, and its text


def start_report(
    name: str, title: str, lead: str, *, seed: int, files: Iterable[Path], shortcut: str = ""
) -> se.Report:
    """A report that records the study's command, seed and data files. `shortcut` says what a quick run cut."""
    command = f"ssmepi replicate {name} --data DIR --out DIR --seed {seed}{' --quick' * bool(shortcut)}"
    report = se.Report(title, lead, seed=seed, command=command)
    if shortcut:
        report.add_warning(f"This is a quick run, with {shortcut}. Run it in full before quoting it.")
    for path in files:
        report.add_source(path, f"{path.parent.name}/{path.name}")
    return report


def verdict(agrees: bool) -> str:
    return AGREES if agrees else DIFFERS


def add_findings(report: se.Report, findings: Iterable[Finding]) -> None:
    """The headings come in the same order in every study."""
    for heading, text in sorted(findings, key=lambda finding: HEADINGS.index(finding[0])):
        report.add_finding(text, heading)
