"""A time that stands in a column which is not read as one must not be ignored without a word. The data are made up."""

import re

import numpy as np
import pandas as pd
import pytest

import ssmepi as se
from ssmepi.core.datasets.dataset import prepare

LEVEL = se.StateSpaceModel(
    ["a"],
    {},
    transition=lambda x, p, u: {"a": x.a},
    observation=lambda x, p, u: {"y": se.Normal(x.a, 1)},
    initial_mean={"a": 0},
)
TIMES = {
    "week_ending": pd.date_range("2020-01-04", periods=12, freq="7D").strftime("%Y-%m-%d"),
    "Month": pd.date_range("2020-01-01", periods=12, freq="MS").strftime("%Y-%m"),
    "year": np.arange(1950, 2010, 5),
}


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize("rows", [np.r_[:5, 8:12], np.r_[:12][::-1]], ids=["gap", "newest first"])
def test_a_gap_or_a_wrong_order_is_named_and_the_advice_mends_it(name, rows):
    whole = pd.DataFrame({name: TIMES[name], "y": np.arange(12.0)})
    assert prepare(LEVEL, whole).notes == ()
    data = whole.iloc[rows].reset_index(drop=True)
    with pytest.warns(se.SsmepiWarning, match=f"column '{name}'") as caught:
        prepare(LEVEL, data)
    mended = prepare(LEVEL, eval(re.search(r"use (data.*);", str(caught[0].message))[1]))
    np.testing.assert_array_equal(mended.table.y, whole.y.where(whole.index.isin(rows)))
    assert prepare(LEVEL, data.drop(columns=name)).notes == ()


def test_business_days_and_numbers_that_start_again_are_no_gaps():
    days = pd.bdate_range("2020-12-21", periods=15)
    data = pd.DataFrame({"traded": days.strftime("%Y-%m-%d"), "day": days.day, "year": days.year, "y": 1.0})
    assert prepare(LEVEL, data).notes == ()


def test_an_equation_may_use_pandas_but_not_its_sampler():
    def model(constant):
        return se.StateSpaceModel(
            ["a"],
            {},
            transition=lambda x, p, u: {"a": x.a + constant(pd.Series([1.0, 2.0, 4.0]))},
            observation=lambda x, p, u: {"y": se.Normal(x.a, 1)},
            initial_mean={"a": 0},
        )

    assert model(lambda values: values.take([2]).sum())._equations.fingerprint == model(max)._equations.fingerprint
    with pytest.raises(se.ModelError, match="frozen into a constant"):
        model(lambda values: values.sample(1).sum())
