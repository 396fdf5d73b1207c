"""`ssmepi demo`."""

from pathlib import Path

import click

from ssmepi.cli import options


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="ssmepi-demo",
    show_default=True,
    help="The folder for the plot.",
)
@options.seed
@options.jobs
def demo(out: Path, seed: int, jobs: int) -> None:
    """Simulate an outbreak, fit it and bootstrap it.

    Needs no data and no network.
    """
    from ssmepi.report.folder import check_writable
    from ssmepi.studies.demo import run

    check_writable(out)
    run(out, seed=seed, n_jobs=jobs)
