"""Running independent tasks through joblib, with a progress bar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from ssmepi.errors import ModelError

T = TypeVar("T")


def run_tasks(
    function: Callable[..., T], tasks: Sequence[tuple], *, sizes: Sequence[int], n_jobs: int | None, threads: bool,
    progress: bool | None, what: str,
) -> list[T]:  # fmt: skip
    """`function(*task)` for each task, in order.

    `threads` says that the work is mostly compiled code, which runs without the GIL. It is only a preference: a
    back end chosen with `joblib.parallel_config` wins. The bar counts `sizes` of `what`; by default it shows on a
    terminal, after a second.
    """
    import joblib
    from tqdm.auto import tqdm

    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise ModelError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    parallel = joblib.Parallel(n_jobs, prefer="threads" if threads else "processes", return_as="generator")
    disable, results = None if progress is None else not progress, []
    with tqdm(total=sum(sizes), desc=what, disable=disable, delay=0 if progress else 1, leave=bool(progress)) as bar:
        for size, result in zip(sizes, parallel(joblib.delayed(function)(*task) for task in tasks), strict=True):
            results.append(result)
            bar.update(size)
    return results
