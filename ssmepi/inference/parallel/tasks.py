"""Running independent tasks through joblib, on any of its back ends, with a progress bar and a checkpoint."""

from __future__ import annotations

import contextlib
import numbers
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from ssmepi.compiler.machine import lock
from ssmepi.errors import ModelError
from ssmepi.inference.parallel.checkpoint import Checkpoint

T = TypeVar("T")


def checked_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ModelError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple],
    *,
    sizes: Sequence[int],
    n_jobs: int | None,
    threads: bool,
    progress: bool | None,
    what: str,
    checkpoint: Any = None,
) -> list[T]:
    """`function(*task)` for each task, in order.

    `threads` says that the work is mostly compiled code, which runs without the GIL. It is only a preference: a
    back end chosen with `joblib.parallel_config` wins. The bar counts `sizes` of `what`; by default it shows on a
    terminal, after a second.

    `checkpoint` is a file or a folder in which each result is kept as it arrives, and from which the same job
    resumes. The results must then be made of what `checkpoint.encoded` takes.
    """
    from tqdm.auto import tqdm

    n_jobs = checked_jobs(n_jobs)
    kept = None if checkpoint is None else Checkpoint(checkpoint, what, function, tasks)
    results: dict[int, T] = {} if kept is None else kept.finished()
    calls = [(position, function, task) for position, task in enumerate(tasks) if position not in results]
    bar = tqdm(
        total=sum(sizes),
        initial=sum(sizes[position] for position in results),
        desc=what,
        disable=None if progress is None else not progress,
        delay=0 if progress else 1,
        leave=bool(progress),
    )
    with bar, contextlib.closing(_as_finished(calls, n_jobs, threads)) as arrivals:
        for position, result in arrivals:
            if kept is not None:
                kept.add(position, result)
            results[position] = result
            bar.update(sizes[position])
    return [results[position] for position in range(len(tasks))]


def _as_finished(calls: list[tuple], n_jobs: int | None, threads: bool) -> Generator[tuple[int, Any], None, None]:
    """Each result as soon as it exists, so that none waits unsaved behind a slower task or in a batch."""
    import joblib

    if not calls:
        return
    backend, configured = joblib.parallel.get_active_backend()
    # Where it follows prefer="threads", joblib forgets the n_jobs of parallel_config.
    n_jobs = configured if n_jobs is None else n_jobs
    options = {"n_jobs": n_jobs, "prefer": "threads" if threads else None, "batch_size": 1}
    if not (backend.supports_return_generator or isinstance(backend, joblib.parallel.SequentialBackend)):
        with joblib.Parallel(**options) as parallel:  # such as "multiprocessing", which only returns whole lists
            wave = joblib.effective_n_jobs(n_jobs)
            for first in range(0, len(calls), wave):
                yield from parallel(joblib.delayed(_run)(*call) for call in calls[first : first + wave])
        return
    on_dask = type(backend).__name__ == "DaskDistributedBackend"
    delayed = (joblib.delayed(_run_packed)(_packed(call)) if on_dask else joblib.delayed(_run)(*call) for call in calls)
    with _reporting_lost_tasks(backend) if on_dask else contextlib.nullcontext():
        outputs = joblib.Parallel(return_as="generator_unordered", **options)(delayed)
        try:
            for output in outputs:  # noqa: UP028 (`yield from` would close it outside the filter below)
                yield output
        finally:
            with warnings.catch_warnings():  # after Ctrl-C, joblib would advise on tasks that were left unused
                warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
                outputs.close()


def _run(position: int, function: Callable[..., T], task: tuple) -> tuple[int, T]:
    return position, function(*task)


def _packed(call: tuple) -> bytes:
    """joblib scatters an argument over 1 kB to one Dask worker, with which it is lost. Bytes stay with the task."""
    import cloudpickle

    return cloudpickle.dumps(call)


def _run_packed(packed: bytes) -> tuple[int, Any]:
    with lock:  # a Dask worker has threads, and rebuilding equations adds to the one table of expressions
        call = pickle.loads(packed)
    return _run(*call)


@contextlib.contextmanager
def _reporting_lost_tasks(backend: Any) -> Iterator[None]:
    """joblib waits for ever on a task that Dask gave up on, as one that kills each worker that it is sent to."""
    name = "submit" if hasattr(backend, "submit") else "apply_async"  # renamed in joblib 1.5
    submit = getattr(backend, name)

    def watched(function: Any, callback: Any = None) -> Any:
        future = submit(function, callback=callback)
        future.add_done_callback(lambda done: done.exception() is not None and callback(done.exception()))
        return future

    setattr(backend, name, watched)
    try:
        yield
    finally:
        vars(backend).pop(name, None)
