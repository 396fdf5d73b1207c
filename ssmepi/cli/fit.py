"""`ssmepi fit`."""

from pathlib import Path

import click

from ssmepi.cli.messages import announce, speak_in
from ssmepi.cli.options import FOLDER, jobs_option


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="analysis.toml")
@click.option("--out", type=FOLDER, help="The folder for the results, in place of the key 'out'.")
@jobs_option
def fit(file: Path, out: Path | None, jobs: int) -> None:
    """Run an analysis.toml, and write tables, figures and a report."""
    from ssmepi.analysis.running import Analysis

    analysis = Analysis(file, out, jobs, say=lambda text: click.echo(text, err=True))
    speak_in(analysis.terms)
    report, page = analysis.run()
    for finding in report.findings:
        click.echo(finding)
    announce(report.warnings, page)
