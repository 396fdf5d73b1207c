"""Small results on simulated data, and models that use every feature that a file must hold."""

import copy
import hashlib
import json
import random

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats

import ssmepi as se
from ssmepi.estimators.problem import Problem
from ssmepi.inference.fit.result import Fit
from ssmepi.records import Optima
from ssmepi.storage.files import VERSION

ODD_NAMES = ["lambda", "class", "a b", "it's", 'say "x"', "β₀", "感染者", "x\ny", "__import__('os')", "\\", "0", "🦠"]
FREQUENCIES = ["D", "7D", "W-WED", "MS", "ME", "QS", "YE", "6h", "90s", "B", "SMS", pd.DateOffset(months=2)]
DECLARATIONS = [
    se.Real(-0.3),
    se.Positive(0.1 + 0.2),
    se.Bounded(0, 1),
    se.Bounded(-np.inf, 2, start=1e-300),
    0.25,
    se.Bounded("N", np.inf, start=2e3),
    se.Positive(2, prior=stats.gamma(2, scale=3)),
    se.Real(1, prior=stats.truncnorm(-1, np.inf, loc=2)),
    se.Bounded(0, 1, prior=stats.beta(2, 5)),
]
WRONG_VALUES = [
    None,
    True,
    -1,
    -2,
    0,
    1,
    2,
    7,
    10**6,
    2**63,
    10**400,
    0.5,
    1e308,
    float("nan"),
    float("inf"),
    "",
    "x",
    "p",
    "time",
    "N",
    "nan",
    "date",
    "continues",
    "fixed",
    "-1D",
    "0D",
    "9999B",
    "999999999999D",
    "99999bh",
    "9999-12-31T00:00:00",
    "NaT",
    "2020-03-01T00:00:00+01:00",
    "\ud800",
    [],
    [0],
    [[]],
    {},
    {"offset": 0, "shape": [10**9, 0]},
]


def rich_model(
    names=ODD_NAMES,
    declaration=DECLARATIONS[0],
    *,
    continuous=False,
    noise="binomial",
    period="length",
    delayed=True,
    drifting=True,
    dated=True,
    step=None,
    nonnegative=False,
):
    S, I, new, beta, spare, contact, cases, level, ratio = names[:9]
    lagged = se.Delay([0.2, 0.5, 0.3]) if delayed else lambda value: value

    def flows(x, p, u):
        brake = np.where(u.date > "2020-03-08" if dated else u.t > 3, 0.5, 1.0)
        return {(S, I): p[beta] * brake * u[contact] * x[S] * x[I] / p.N, (I, S): 0.2 * x[I]}

    return se.CompartmentalModel(
        [S, I],
        {beta: se.Positive(0.4), spare: declaration, "N": 1e3, "k": se.Positive(20.0)},
        flows=flows,
        counts={new: (S, I)},
        inputs=[contact],
        population="N",
        infected=[I],
        initial_mean=lambda p: {I: 10.0},
        observation=lambda x, p, u: {
            cases: se.NegativeBinomial(lagged(x[new] * u[contact]) + 1, dispersion=p.k, period=period),
            level: se.Normal(np.log1p(abs(x[I])) ** 1.5 + np.tanh(p[spare]), var=np.exp(-p[beta])),
        },
        initial_var=lambda p: {S: 2.0, I: 2.0, (S, I): -1.0},
        derived=lambda x, p, u: {ratio: p[beta] / 0.2, "n": p.N},
        drift={beta: se.Drift(damping=0.9)} if drifting else None,
        noise=noise,
        continuous=continuous,
        substeps=2,
        step=step,
        nonnegative=nonnegative,
    )


def rich_data(names=ODD_NAMES, index=None, period="length"):
    index = pd.date_range("2020-03-01", periods=8) if index is None else index
    rng, (contact, cases, level) = np.random.default_rng(0), names[5:8]
    ends = np.where(np.arange(len(index)) % (2 if period else 1) == bool(period), 1.0, np.nan)
    columns = {contact: rng.uniform(0.5, 1, len(index)), cases: ends * rng.poisson(6, len(index)), "length": 2 * ends}
    return pd.DataFrame(columns | {level: rng.normal(4, 1, len(index))}, index)


def made_up_fit(model, data, estimator=None, fixed=None):
    """A fit that no search found, so that nothing is compiled."""
    problem, rng = Problem.of(model, data, estimator, fixed, warn=False), np.random.default_rng(0)
    k, values = len(problem.space.free), np.tile(problem.space.values, (3, 1))
    values[1:, problem.space.free] *= rng.uniform(0.9, 1.1, (2, k))
    flags = rng.random((2, 3, k)) < 0.3
    searches = Optima(values, np.array([-1 / 3, -7.0, -np.inf]), np.arange(3) < 1, rng.random((3, k, k)), *flags)
    return Fit(problem, searches.best(), searches, 2**70, ("A note, più o meno.",))


@st.composite
def random_fits(draw):
    names, frequency = draw(st.permutations(ODD_NAMES)), draw(st.sampled_from([None, *FREQUENCIES]))
    length, label = draw(st.integers(2, 9)), draw(st.sampled_from([None, "when", "día", 0]))
    if frequency is None:
        index = pd.RangeIndex(first := draw(st.integers(-5, 2000)), first + 3 * length, 3, name=label)
    else:
        unit = draw(st.sampled_from(["s", "us", "ns"]))
        index = pd.date_range("2019-11-15", periods=length, freq=frequency, name=label, unit=unit)
    named = isinstance(frequency, str)
    period = draw(st.sampled_from([None, 2, "length"])) if named or frequency is None else None
    step = frequency if named and (period or frequency in ("B", "SMS") or draw(st.booleans())) else None
    model = rich_model(
        names,
        draw(st.sampled_from(DECLARATIONS)),
        noise=draw(st.sampled_from([None, "binomial", "poisson"])),
        period=period,
        dated=frequency is not None,
        step=step,
        **{option: draw(st.booleans()) for option in ("continuous", "delayed", "drifting", "nonnegative")},
    )
    weights = {names[6]: np.float64(2), names[7]: names[5]}
    estimators = [se.EKF(), se.EKF("loop"), se.UKF(0.5, 1, 2), se.Trajectory(), se.Trajectory(weights)]
    estimator = draw(st.sampled_from([*estimators, se.ParticleFilter(77, seed=5)]))
    fixed = draw(st.sampled_from([None, {"k": 3.0}, {"N": 500.0, names[3]: 0.3}]))
    return made_up_fit(model, rich_data(names, index, period), estimator, fixed)


def opened(path):
    """The document and the numbers of a file, read as docs/saving.md says."""
    first_line, _, rest = path.read_bytes().partition(b"\n")
    size = int(first_line.split()[3])
    return json.loads(rest[:size]), rest[size:]


def sealed(document, numbers, version=VERSION):
    """A file with a correct first line, whatever it holds."""
    text = document if isinstance(document, bytes) else json.dumps(document).encode()
    checksum = hashlib.sha256(text + numbers).hexdigest()
    return f"ssmepi format {version} {len(text)} {len(numbers)} {checksum}\n".encode() + text + numbers


def places(value, trail=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield (*trail, key)
        yield from places(child, (*trail, key))


def mutants(document, numbers, count, seed=0, version=VERSION):
    """Files with a valid checksum, in which a field is replaced, dropped or doubled, or a number is replaced."""
    rng, by_field = random.Random(seed), {}
    for place in places(document):
        by_field.setdefault(tuple(key for key in place if isinstance(key, str)), []).append(place)
    for _ in range(count):
        parent = changed = copy.deepcopy(document)
        *trail, last = rng.choice(rng.choice(list(by_field.values())))
        for key in trail:
            parent = parent[key]
        values, how = np.frombuffer(numbers, "<f8").copy(), rng.random()
        if how < 0.1:
            values[rng.randrange(len(values))] = rng.choice([np.nan, np.inf, -1, 0, 0.5, 1e5, 1e300])
        elif how < 0.2:
            del parent[last]
        elif how < 0.3 and isinstance(parent, list):
            parent.append(parent[last])
        elif how < 0.6 and type(parent[last]) is int:
            parent[last] += rng.choice([-2, -1, 1, 2])
        else:
            parent[last] = rng.choice(WRONG_VALUES)
        yield sealed(changed, values.tobytes(), version)
