"""From the start of a process to a fitted Lombardy SEIRD, with and without a cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import Result, duration, table

FIT = """
import logging, pandas as pd, ssmepi as se
compilations = logging.getLogger("ssmepi.compiler")
compilations.setLevel(logging.DEBUG)
compilations.addFilter(lambda record: {may_compile} or exit("compiled again"))
data = pd.read_csv({file!r}, index_col=0, parse_dates=True)
assert se.fit(se.models.SEIRD(10_060_574, data.iloc[0]), data).converged
"""


def timed_process(code: str, *, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", code], check=True, env=os.environ | ({"SSMEPI_CACHE": empty} if cold else {})
        )
        return time.perf_counter() - began


def run() -> list[Result]:
    from benchmarks.seird_job import job

    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "lombardy.csv")
        job()[1].to_csv(file)
        first, again = (FIT.format(file=file, may_compile=allowed) for allowed in (True, False))
        timed_process(first)
        rounds = [
            (
                timed_process("import numba, pandas, scipy.optimize"),
                timed_process(again),
                timed_process(first, cold=True),
            )
            for _ in range(3)
        ]
    imports, warm, cold = map(min, zip(*rounds, strict=True))
    return [
        Result(
            f"A {kind} process to a fit, in imports of numba, pandas and scipy.optimize",
            elapsed / imports,
            at_most=target,
            detail=f"{duration(elapsed)} against {duration(imports)}{note}",
        )
        for kind, elapsed, target, note in (("warm", warm, 2, "; it compiles nothing"), ("cold", cold, 10, ""))
    ]


if __name__ == "__main__":
    print(table(run()))
