import threading

import joblib
import numpy as np
import pytest

import ssmepi as se
from ssmepi.inference.parallel.tasks import run_tasks


def run(function, tasks, **options):
    defaults = {"n_jobs": None, "threads": True, "progress": False, "what": "tasks"}
    return run_tasks(function, tasks, sizes=[1] * len(tasks), **defaults | options)


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_every_back_end_gives_the_results_in_order(backend):
    with joblib.parallel_config(backend):
        assert run(pow, [(n, 2) for n in range(7)], n_jobs=np.int64(2)) == [n**2 for n in range(7)]


def test_the_n_jobs_of_parallel_config_counts_where_threads_are_preferred():
    both = threading.Barrier(2)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run(both.wait, [(20,), (20,)])) == [0, 1]


def test_what_finishes_behind_a_slow_task_is_kept_at_once(tmp_path):
    path, others_started, ran = tmp_path / "job", threading.Event(), []

    def task(number):
        if number == 0 and not others_started.is_set():
            for _ in range(2000):
                if path.read_bytes().count(b"\n") == 6 or others_started.wait(0.01):
                    break
            raise ZeroDivisionError
        ran.append(number)
        return number

    with pytest.raises(ZeroDivisionError):
        run(task, [(n,) for n in range(6)], n_jobs=2, checkpoint=path)
    others_started.set()
    assert run(task, [(n,) for n in range(6)], checkpoint=path) == list(range(6))
    assert ran == [1, 2, 3, 4, 5, 0]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_n_jobs_must_be_a_number_of_workers(n_jobs):
    with pytest.raises(se.ModelError, match="n_jobs"):
        run(pow, [(1, 1)], n_jobs=n_jobs)


def test_the_bar_counts_the_work(capsys):
    run(pow, [(1, 1), (2, 2)], progress=True)
    assert "2/2" in capsys.readouterr().err


def test_copies_of_array_functions_count_as_one_model_so_that_a_worker_compiles_it_once():
    cloudpickle = pytest.importorskip("cloudpickle")

    def model(rate):
        return se.StateSpaceModel.from_arrays(
            ["x"],
            {},
            observed={"y": "poisson"},
            initial_mean=lambda p: np.ones(1),
            transition=lambda x, p, u: rate * x,
            observation=lambda x, p, u: x,
        )

    one, other = model(0.5), model(0.6)
    first, second, third = (cloudpickle.loads(cloudpickle.dumps(sent))._equations for sent in (one, one, other))
    assert first == second != third
    assert (first.transition(1.0, 0, 0), third.transition(1.0, 0, 0)) == (0.5, 0.6)
