"""Turns a user's mistake into one message, and a warning into one line."""

import errno
import os
import warnings
from typing import Any

import click

from ssmepi.errors import SsmepiError, SsmepiWarning

MISTAKES = (SsmepiError, OSError)


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return "\n".join([str(error), *getattr(error, "__notes__", ())])


class PlainSpoken(click.Group):
    """A group of commands that print no traceback for a mistake, unless SSMEPI_TRACEBACK is set."""

    def invoke(self, ctx: click.Context) -> Any:
        # No command opens a window, whatever the user's matplotlib settings.
        os.environ["MPLBACKEND"] = "Agg"
        with warnings.catch_warnings():
            usual, seen = warnings.showwarning, set()

            def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
                if not issubclass(category, SsmepiWarning):
                    usual(message, category, *where, **more)
                elif str(message) not in seen:
                    seen.add(str(message))
                    click.echo(f"Warning: {message}", err=True)

            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except MISTAKES as error:
                # click itself ends quietly when a pager or `head` closes the pipe.
                if os.environ.get("SSMEPI_TRACEBACK") or getattr(error, "errno", None) == errno.EPIPE:
                    raise
                raise click.ClickException(explain(error)) from error
