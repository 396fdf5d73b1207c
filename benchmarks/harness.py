"""What the benchmarks share. Each module has a `run()` that returns a list of `Result`."""

import importlib
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """One measured figure, and the least or the most that it should be."""

    work: str
    measured: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.measured >= self.at_least) and (
            self.at_most is None or self.measured <= self.at_most
        )


def measure(name: str) -> list[Result]:
    return importlib.import_module(f"benchmarks.{name}").run()


def seconds(*functions: Callable[[], object], rounds: int = 40, least: float = 0.02) -> list[float]:
    """The time of one warm call of each function: the median of `rounds`, in turn so that all meet the same machine."""
    counts = []
    for function in functions:
        function()
        counts.append(max(1, int(least / _timed(function, 1))))
    times = [[_timed(f, count) for f, count in zip(functions, counts, strict=True)] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def medians(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median time of one warm call of each function, taken in turn."""
    times = [[_timed(function, 1) for function in functions] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def _timed(function: Callable[[], object], count: int) -> float:
    began = time.perf_counter()
    for _ in range(count):
        function()
    return (time.perf_counter() - began) / count


def duration(value: float) -> str:
    return f"{value * 1e6:.3g} µs" if value < 1e-3 else f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"


def table(results: Iterable[Result]) -> str:
    """A Markdown table."""
    lines = ["| Work | Measured | Target | Met | Detail |", "|---|---|---|---|---|"]
    for result in results:
        limits = (("≥", result.at_least), ("≤", result.at_most))
        target = " and ".join(f"{sign} {limit:,g}{result.unit}" for sign, limit in limits if limit is not None)
        met = ("yes" if result.met else "**no**") if target else ""
        measured = f"{result.measured:,.0f}" if result.measured >= 100 else f"{result.measured:.3g}"
        lines.append(f"| {result.work} | {measured}{result.unit} | {target} | {met} | {result.detail} |")
    return "\n".join(lines)


def versus(work: str, ours: float, theirs: float, at_least: float | None, note: str = "") -> Result:
    """How many times faster we are."""
    return Result(work, theirs / ours, at_least=at_least, detail=f"{duration(ours)} against {duration(theirs)}{note}")
