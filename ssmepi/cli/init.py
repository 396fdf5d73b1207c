"""`ssmepi init`."""

import shlex
from pathlib import Path
from typing import Any

import click

from ssmepi.cli.options import file_argument, read_options, reading_options


@click.command()
@file_argument
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="analysis.toml",
    show_default=True,
    help="The file to write.",
)
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@reading_options
def init(file: Path, out: Path, force: bool, **given: Any) -> None:
    """Write an analysis.toml for a data file, to check and run."""
    from ssmepi.analysis.proposing import propose, write_proposal

    if out.suffix.lower() != ".toml":
        raise click.BadParameter(f"{out} must end in .toml.", param_hint="--out")
    proposal = propose(file, out, read_options(given))
    write_proposal(proposal, force)
    click.echo(f"Wrote {' and '.join(map(str, proposal.files))}. Check these guesses:")
    click.echo("\n".join(f"  {guess}" for guess in proposal.guesses))
    click.echo(f"Then run: ssmepi fit {shlex.quote(str(out))}")
