"""Faults of the machine: races on the compile cache, damaged and unwritable files, Ctrl-C, and new processes."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se
from tests.examples import local_level, nile

ROOT = Path(__file__).parents[1]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

# One likelihood is the least work that needs both generated code and one of numba's kernels.
LIKELIHOOD = """
import json, logging, warnings
import numpy as np, pandas as pd

compiled, handler = [], logging.Handler()
handler.emit = lambda record: compiled.append(record.getMessage())
logging.getLogger("ssmepi.compiler").addHandler(handler)
logging.getLogger("ssmepi.compiler").setLevel(logging.DEBUG)
with warnings.catch_warnings(record=True) as caught:
    import ssmepi as se

    model = se.StateSpaceModel(
        ["a"], {"m": se.Real(1.0)}, transition=lambda x, p, u: {"a": 0.5 * x.a}, initial_mean=lambda p: {"a": p.m},
        observation=lambda x, p, u: {"y": se.Normal(x.a, var=4.0)},
    )
    value = se.Likelihood(model, pd.DataFrame({"y": [7.0, 5.0, 1.0]}), se.Trajectory())({"m": 8.0})
warned = [str(one.message) for one in caught if one.category is se.SsmepiWarning]
print(json.dumps({"value": value, "compiled": compiled, "warned": warned, "from": se.__file__}))
"""


def start(script, cache=None, cwd=ROOT, **variables):
    variables |= {} if cache is None else {"SSMEPI_CACHE": cache}
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], cwd=cwd, env=environment, **pipes)


def finish(process):
    try:
        output, errors = process.communicate(timeout=600)
    finally:
        process.kill()
    assert (process.returncode, errors) == (0, "")
    return json.loads(output)


def likelihood_of(process):
    report = finish(process)
    assert report["value"] == pytest.approx(stats.norm([8, 4, 2], 2).logpdf([7, 5, 1]).sum(), rel=1e-13)
    return report


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """A cache that four processes filled at once, and what each of them reported."""
    cache = tmp_path_factory.mktemp("cache")
    return cache, [likelihood_of(process) for process in [start(LIKELIHOOD, cache) for _ in range(4)]]


def test_four_processes_share_an_empty_cache_and_the_next_compiles_nothing(raced):
    cache, reports = raced
    compiled = " ".join(message for report in reports for message in report["compiled"])
    assert "instructions" in compiled and "kernel" in compiled
    assert not any(report["warned"] for report in reports)
    assert not [path for path in files_in(cache) if path.suffix == ".partial"]
    assert likelihood_of(start(LIKELIHOOD, cache))["compiled"] == []


def test_a_corrupt_cache_is_never_run_and_mends_itself(raced, tmp_path):
    files = files_in(shutil.copytree(raced[0], tmp_path / "cache"))
    for path in files:
        content = path.read_bytes()
        # Damage inside machine code, which leaves the file well formed around it.
        at = content.find(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 2
        path.write_bytes(content[:at] + b"\xcc" * 16 + content[at + 16 :])
    next(path for path in files if path.suffix == ".o").write_bytes(b"")
    assert len(likelihood_of(start(LIKELIHOOD, tmp_path / "cache"))["compiled"]) == len(files)
    assert likelihood_of(start(LIKELIHOOD, tmp_path / "cache"))["compiled"] == []


@posix_only
def test_a_full_disk_costs_one_warning_and_leaves_no_half_file(tmp_path):
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n" + LIKELIHOOD
    (warning,) = likelihood_of(start(limited, tmp_path, PYTHONDONTWRITEBYTECODE=1))["warned"]
    assert str(tmp_path) in warning and "SSMEPI_CACHE" in warning
    assert not files_in(tmp_path)


def test_it_runs_where_neither_the_install_nor_the_home_nor_the_cache_can_be_written(tmp_path):
    install = shutil.copytree(
        Path(se.__file__).parent, tmp_path / "site/ssmepi", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for blocker in (tmp_path / "file", *(path.parent / "__pycache__" for path in install.rglob("__init__.py"))):
        blocker.touch()
    before, nowhere = files_in(tmp_path), tmp_path / "file/below"
    report = likelihood_of(start(LIKELIHOOD, nowhere, install.parent, HOME=nowhere, XDG_CACHE_HOME=nowhere))
    assert Path(report["from"]).parent.samefile(install)
    assert len(report["warned"]) == 1 and files_in(tmp_path) == before


INTERRUPTED = """
import json, os, signal, threading, time
import numpy as np, pandas as pd
import ssmepi as se
from tests.examples import local_level, nile

def waited(work):
    '''The processor time from Ctrl-C to its answer, which does not depend on how busy the machine is.'''
    def press():
        while time.process_time() < began + 0.5:
            time.sleep(0.01)
        pressed.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    pressed, began = [], time.process_time()
    threading.Thread(target=press, daemon=True).start()
    try:
        work()
    except KeyboardInterrupt:
        return time.process_time() - pressed[0]

signal.signal(signal.SIGINT, signal.default_int_handler)
likelihood = se.Likelihood(local_level(), pd.DataFrame({"y": np.tile(nile().y, 1000)}))
fit, thetas = se.fit(local_level(), nile()), np.ones((200_000, 2))
likelihood.gradient(thetas[:1]), se.bootstrap(fit, 2)  # compiling is not what is measured
print(json.dumps({
    "likelihoods": waited(lambda: likelihood(thetas)),
    "gradients": waited(lambda: likelihood.gradient(thetas)),
    "bootstrap": waited(lambda: se.bootstrap(fit, 10**6)),
    "threads": waited(lambda: se.bootstrap(fit, 10**6, n_jobs=2)),
}))
"""


@posix_only
def test_ctrl_c_in_compiled_work_is_answered_promptly_and_the_process_ends_cleanly():
    assert {work: seconds for work, seconds in finish(start(INTERRUPTED)).items() if not seconds < 2} == {}


@pytest.mark.parametrize(
    "name", ["class", "lambda", 'it\'s "x"', "two words", "感染者 β₀", "x\n; ret void", "__x__", "%0"]
)
def test_any_text_can_name_a_state_a_parameter_and_a_series(name, tmp_path):
    plain = se.fit(local_level(), nile())
    q, r, y = f"{name} q", f"{name} r", f"{name} y"
    model = se.StateSpaceModel(
        [name],
        {q: se.Positive(1.0), r: se.Positive(1.0), "first": 0.0},
        transition=lambda x, p, u: {name: x[name]},
        observation=lambda x, p, u: {y: se.Normal(x[name], var=p[r])},
        process_var=lambda x, p, u: {name: p[q]},
        initial_mean=lambda p: {name: p.first},
        initial_var=lambda p: {name: np.inf},
    )
    se.fit(model, nile().rename(columns={"y": y})).save(tmp_path / "fit")
    fit = se.load(tmp_path / "fit")
    assert fit.params.to_dict() == {q: plain.params["q"], r: plain.params["r"]}
    assert fit.states.smoothed[name].tolist() == plain.states.smoothed["level"].tolist()
    assert name.split()[0] in fit.summary()


def test_a_spawned_process_takes_models_of_lambdas_and_returns_fits():
    fit = se.fit(local_level(), nile())
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        refit = pool.submit(se.fit, local_level(), nile())
        value = pool.submit(se.Likelihood(local_level(), nile()), fit.params)
        bootstrap = pool.submit(se.bootstrap, fit, 5)
    assert refit.result().summary() == fit.summary()
    assert value.result() == pytest.approx(fit.llf, rel=1e-13)
    pd.testing.assert_frame_equal(bootstrap.result().draws, se.bootstrap(fit, 5).draws, check_exact=True)
