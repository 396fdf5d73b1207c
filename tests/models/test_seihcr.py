import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssmepi as se

N, LOCKDOWN, DAYS = 1e6, 70, 130
MODEL = se.models.SEIHCR(N, LOCKDOWN)
PARAMS = {"R_before": 2.5, "R_after": 0.8, "seed_row": 0, "dispersion_hospitalised": 200, "dispersion_deaths": 50}


def path(capacity, model=MODEL, index=None, **changes):
    table = pd.DataFrame({"icu_capacity": np.broadcast_to(capacity, DAYS)}, index)
    return se.simulate(model, PARAMS | changes, table, uncertainty=[])


def by_loop(capacity, r_before, r_after):
    """The paper's appendix, a day at a time."""
    S, E, I, mild, sev, sev_h, fat, fat_h, recovered, dead = N - 1, 0, 1, 0, 0, 0, 0, 0, 0, 0
    rows = [(0, 0, 0)]
    for day in range(1, DAYS):
        exposed = (r_before if day < LOCKDOWN else r_after) / 2.9 * I / (N - dead) * S
        recovered, dead = recovered + mild / 11.1 + sev_h / 14.7, dead + fat_h / 9.9
        sev_h, fat_h = sev_h + sev / 5 - sev_h / 14.7, fat_h + fat / 5 - fat_h / 9.9
        mild, sev, fat = mild + 0.8862 * I / 2.9 - mild / 11.1, 0.8 * sev + 0.1 * I / 2.9, 0.8 * fat + 0.0138 * I / 2.9
        S, E, I = S - exposed, E + exposed - E / 5.2, I + E / 5.2 - I / 2.9
        if (excess := 0.2 * (sev_h + fat_h) - capacity[day]) > 0:
            lost = excess * sev_h / (sev_h + fat_h)
            sev_h, dead = sev_h - lost, dead + lost
        rows.append((sev_h + fat_h, dead, recovered))
    return np.array(rows)


@given(st.floats(1, 3.5), st.floats(0.2, 1.5), st.floats(0, 200))
def test_equals_a_plain_loop(r_before, r_after, beds):
    capacity = np.linspace(beds, 2 * beds, DAYS)
    run = path(capacity, R_before=r_before, R_after=r_after)
    np.testing.assert_allclose(run[["hospitalised", "dead", "recovered"]], by_loop(capacity, r_before, r_after), 1e-9)
    np.testing.assert_allclose(run.deaths.cumsum(), run.dead, 1e-9)


def test_only_a_shortage_kills_severe_cases():
    assert path(N).SEV_FAT.max() == 0
    assert path(20).dead.iloc[-1] > 1.5 * path(N).dead.iloc[-1]


def test_a_fractional_seed_lies_between_the_two_days():
    early, between, late = (path(N, seed_row=row).hospitalised[50] for row in (3, 3.25, 4))
    assert late == pytest.approx(path(N).hospitalised[46], rel=1e-9)
    assert between == pytest.approx(0.75 * early + 0.25 * late, rel=1e-4)


def test_a_date_and_its_row_are_the_same_lockdown():
    days = pd.date_range("2020-01-01", periods=DAYS)
    np.testing.assert_allclose(path(50, se.models.SEIHCR(N, days[LOCKDOWN]), days).dead, path(50).dead, 1e-12)


def test_fit_recovers_simulated_values():
    truth = PARAMS | {"seed_row": 6.4}
    data = se.simulate(MODEL, truth, pd.DataFrame({"icu_capacity": np.full(DAYS, 30.0)}), seed=1)
    data.loc[:40, ["hospitalised", "deaths"]] = np.nan
    fit = se.fit(MODEL, data, se.Trajectory(), fixed={"dispersion_hospitalised": 200, "dispersion_deaths": 50})
    assert fit.converged
    assert ((fit.params - pd.Series(truth)[fit.params.index]).abs() < 3 * fit.bse).all()
    assert se.epi.r0(fit) == pytest.approx(fit.params.R_before)


def test_population_must_be_a_number_of_persons():
    with pytest.raises(se.ModelError, match="inhabitants"):
        se.models.SEIHCR(0.5, 10)
