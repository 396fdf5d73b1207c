"""`ssmepi fit`."""

from pathlib import Path

import click

from ssmepi.cli import options


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="analysis.toml")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the results, in place of the key 'out'.",
)
@options.jobs
def fit(file: Path, out: Path | None, jobs: int) -> None:
    """Run an analysis.toml, and write tables, figures and a report."""
    from ssmepi.analysis.running import Analysis

    report, page = Analysis(file, out, jobs, say=lambda text: click.echo(text, err=True)).run()
    for finding in report.findings:
        click.echo(finding)
    for warning in report.warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"The report is {page}")
