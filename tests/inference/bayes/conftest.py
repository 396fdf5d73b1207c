import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssmepi as se


@pytest.fixture(scope="session")
def level():
    """A constant level, seen with normal noise of known variance."""
    return se.StateSpaceModel(
        ["level"],
        params={"mu": se.Real(0.0, prior=stats.norm(1, 2)), "r": 4.0},
        transition=lambda x, p, u: {"level": x.level},
        observation=lambda x, p, u: {"y": se.Normal(x.level, var=p.r)},
        initial_mean=lambda p: {"level": p.mu},
        derived=lambda x, p, u: {"doubled": 2 * p.mu},
    )


@pytest.fixture(scope="session")
def panel():
    """Simulated: three regions of uneven length that end on one day, with a gap."""
    rng, tables = np.random.default_rng(1), []
    for region, length, mean in (("North", 5, 3.0), ("Centre", 12, 0.0), ("South", 8, -1.0)):
        dates = pd.date_range(end="2020-03-31", periods=length, name="date")
        tables.append(pd.DataFrame({"area": region, "y": rng.normal(mean, 2, length)}, dates))
    tables[1].iloc[3, 1] = np.nan
    return pd.concat(tables)


@pytest.fixture(scope="session")
def variances():
    return pd.DataFrame({"r": [4.0, 9.0, 1.0]}, ["North", "Centre", "South"])


@pytest.fixture(scope="session")
def pooled(level, panel, variances):
    """Normal regions around a normal centre with a known spread, whose posterior is normal."""
    pytest.importorskip("nutpie")
    with warnings.catch_warnings():
        warnings.simplefilter("error", se.SsmepiWarning)
        options = {"region": "area", "values": variances, "pooling": {"mu": se.Pooled(1.0)}}
        return se.sample(level, panel, **options, chains=2, tune=300, draws=2500)
