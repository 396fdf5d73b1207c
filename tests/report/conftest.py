import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ssmepi as se


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def awkward():
    """A name that HTML, matplotlib, LaTeX, a file system and a spreadsheet would each take for their own."""
    return '_=<b id="x">$a^$ & 5%\\</b>'


@pytest.fixture(scope="session")
def level_model():
    def build(series="y"):
        return se.StateSpaceModel(
            states=["level"],
            params={"q": se.Positive(1e4), "r": se.Positive(1e4)},
            transition=lambda x, p, u: {"level": x.level},
            observation=lambda x, p, u: {series: se.Normal(x.level, p.r)},
            process_var=lambda x, p, u: {"level": p.q},
            initial_mean=lambda p: {"level": 10_000},
            initial_var=lambda p: {"level": 1e6},
            derived=lambda x, p, u: {"R_t": x.level / 8_000},
        )

    return build


@pytest.fixture(scope="session")
def simulated():
    rng = np.random.default_rng(1)
    values = 12_000 + np.cumsum(rng.normal(0, 150, 60)) + rng.normal(0, 200, 60)
    values[[7, 30]] = np.nan
    return pd.Series(values, pd.date_range("2020-12-01", periods=60, name="date"), name="y")


@pytest.fixture(scope="session")
def fit(level_model, simulated):
    return se.fit(level_model(), simulated.to_frame())


@pytest.fixture(scope="session")
def boot(fit):
    return se.bootstrap(fit, 39, n_jobs=1)


@pytest.fixture(scope="session")
def awkward_report(level_model, simulated, awkward, boot):
    fit = se.fit(level_model(awkward), simulated.to_frame(awkward))
    scenarios = {"baseline": None, "=1+1": se.Scenario().scale("q", 2), awkward: se.Scenario().scale("r", 2)}
    title = f"<script>document.title = 'ran'</script>{awkward}"
    return se.Report.from_fit(fit, title, draws=boot.draws, horizon=7, scenarios=scenarios, profiles="q")
