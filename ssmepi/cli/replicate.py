"""`ssmepi replicate`."""

import importlib
from pathlib import Path

import click

from ssmepi.cli.messages import MISTAKES, explain
from ssmepi.cli.options import FOLDER, jobs_option, seed_option
from ssmepi.studies import NAMES


@click.command()
@click.argument("name", type=click.Choice([*NAMES, "all"], case_sensitive=False))
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of publishers' files. By default $SSMEPI_DATA, or else downloads.",
)
@click.option(
    "--out",
    type=FOLDER,
    help="The folder for the results; 'all' makes a folder in it for each study. By default results/NAME.",
)
@click.option("--quick", is_flag=True, help="Use fewer replicates, draws or starts.")
@seed_option
@jobs_option
def replicate(name: str, data: Path | None, out: Path | None, quick: bool, seed: int, jobs: int) -> None:
    """Replicate a published study, or all five.

    Writes comparison.csv, figures and report.html. Only lattanzio-palumbo and vollmer use several workers.
    """
    from ssmepi.report.folder import check_writable

    def run(study: str, folder: Path) -> None:
        check_writable(folder)
        module = importlib.import_module(f"ssmepi.studies.{study.replace('-', '_')}.study")
        module.run(data, folder, quick=quick, seed=seed, n_jobs=jobs)
        click.echo(f"The report is {folder / 'report.html'}")

    if name != "all":
        return run(name, out or Path("results", name))
    failed = []
    for study in NAMES:
        click.echo(f"\n== {study} ==")
        try:
            run(study, (out or Path("results")) / study)
        except MISTAKES as error:
            click.echo(f"{study} could not run: {explain(error)}", err=True)
            failed.append(study)
    if failed:
        raise click.ClickException(f"{len(failed)} of {len(NAMES)} studies could not run: {', '.join(failed)}.")
