"""`ssmepi demo`."""

from pathlib import Path

import click

from ssmepi.cli.options import FOLDER, jobs_option, seed_option


@click.command()
@click.option("--out", type=FOLDER, default="ssmepi-demo", show_default=True, help="The folder for the plot.")
@seed_option
@jobs_option
def demo(out: Path, seed: int, jobs: int) -> None:
    """Simulate an outbreak, fit it and bootstrap it.

    Needs no data and no network.
    """
    from ssmepi.report.folder import check_writable
    from ssmepi.studies.demo import run

    check_writable(out)
    run(out, seed=seed, n_jobs=jobs)
