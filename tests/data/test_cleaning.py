import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssmepi.data import cumulative_to_daily, drop_duplicates, drop_incomplete, fix_negatives, fix_spikes
from ssmepi.errors import DataError

NAN = np.nan
equal = np.testing.assert_array_equal


def daily(*values, step="D"):
    return pd.Series(values, pd.date_range("2021-03-01", periods=len(values), freq=step), name="n")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [NAN, 2, NAN, NAN, -1]),
        ({"first": "keep", "gaps": "keep"}, [3, 2, NAN, 5, -1]),
        ({"gaps": "spread"}, [NAN, 2, 2, 3, -1]),
    ],
)
@pytest.mark.parametrize("step", ["D", "7D", "MS"])
def test_cumulative_to_daily(options, expected, step):
    counts, changes = cumulative_to_daily(daily(3, 5, NAN, 10, 9, step=step), **options)
    equal(counts, expected)
    assert changes.iloc[-1][["before", "after", "reason"]].tolist() == [9, -1, "the total fell"]


def test_the_rise_over_an_absent_day_is_not_one_days():
    totals = daily(3, 5, NAN, 10, 11).dropna()
    equal(cumulative_to_daily(totals).data, [NAN, 2, NAN, 1])
    with pytest.raises(DataError, match="row of NaN"):
        cumulative_to_daily(totals, gaps="spread")


def test_regions_of_a_long_table_are_cleaned_apart():
    north, south = daily(1, 3, 6).to_frame().assign(area="N"), daily(50, 40, 70).to_frame().assign(area="S")
    table = pd.concat([north, south]).sort_index(ascending=False, kind="stable")
    with pytest.raises(DataError, match="by="):
        cumulative_to_daily(table)
    counts, changes = cumulative_to_daily(table, first="keep", by="area")
    equal(counts["n"], [3, 30, 2, -10, 1, 50])
    assert changes.iloc[-1][["region", "column"]].tolist() == ["S", "n"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"policy": "missing"}, [10, 30, NAN, 5]),
        ({"policy": "zero"}, [10, 30, 0, 5]),
        ({"policy": "redistribute"}, [8, 24, 0, 5]),
        ({"policy": "redistribute", "window": 1}, [10, 22, 0, 5]),
    ],
)
def test_negative_revisions(options, expected):
    equal(fix_negatives(daily(10, 30, -8, 5), **options).data, expected)


def test_a_revision_larger_than_the_past_is_refused():
    with pytest.raises(DataError, match="revised by -8 on 2021-03-02"):
        fix_negatives(daily(5, -8), policy="redistribute")


@pytest.mark.parametrize(
    ("policy", "expected"),
    [("missing", [2, 2, 4, NAN, 2, 2]), ("cap", [2, 2, 4, 2, 2, 2]), ("redistribute", [22, 22, 44, 2, 2, 2])],
)
@pytest.mark.parametrize("dates", [None, "2021-03-04"])
def test_backlogs(policy, expected, dates):
    equal(fix_spikes(daily(2, 2, 4, 82, 2, 2), policy=policy, dates=dates).data, expected)


def test_growth_weekdays_and_noise_are_no_backlogs():
    noise = np.random.default_rng(0).poisson(np.repeat([0.2, 2, 20, 200], 250))
    for counts in (np.round(1.4 ** np.arange(25)), np.tile([300, 100, 100, 100, 100, 0, 0], 5), noise):
        assert fix_spikes(daily(*counts), policy="cap").changes.empty


@given(st.lists(st.integers(-20, 30) | st.integers(200, 900) | st.just(NAN), max_size=30), st.sampled_from([1, 0.37]))
def test_redistribution_keeps_the_total_and_lists_every_change(values, scale):
    counts = daily(1000, 1000, 1000, *values) * scale
    original = counts.copy()
    for clean in (fix_negatives, fix_spikes):
        try:
            cleaned, changes = clean(counts, policy="redistribute")
        except DataError as error:
            assert "no days before" in str(error)
            continue
        assert cleaned.sum() == pytest.approx(counts.sum())
        assert scale != 1 or (cleaned.dropna() % 1 == 0).all()
        assert clean is fix_spikes or not (cleaned < 0).any()
        undone = cleaned.copy()
        undone[changes["date"]] = changes["before"].to_numpy()
        equal(undone, original)
    equal(counts, original)


def test_duplicates():
    table = pd.DataFrame({"n": [1, 2, 5]}, pd.to_datetime(["2021-03-01", "2021-03-02", "2021-03-02"]))
    with pytest.raises(DataError, match="2021-03-02 differ in 'n'"):
        drop_duplicates(table)
    assert [list(drop_duplicates(table, policy=p).data["n"]) for p in ("first", "last", "sum")] == [
        [1, 2],
        [1, 5],
        [1, 7],
    ]
    assert drop_duplicates(table, policy="last").changes[["before", "after"]].to_numpy().tolist() == [[2, 5]]
    assert len(drop_duplicates(table.assign(n=1)).data) == 2
    assert len(drop_duplicates(table.assign(region=["A", "A", "B"])).data) == 3


def test_incomplete_days_count_back_from_the_last_value():
    table = daily(5, 6, 3, 1, NAN).to_frame().assign(mobility=0.5)
    cleaned, changes = drop_incomplete(table, "n", days=2)
    equal(cleaned["n"], [5, 6, NAN, NAN, NAN])
    assert cleaned["mobility"].notna().all()
    assert list(changes["before"]) == [3, 1]
    assert len(drop_incomplete(table, "n", days=2, policy="drop").data) == 2
    with pytest.raises(DataError, match="Nothing would be left"):
        drop_incomplete(table, "n", days=4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fix_negatives(daily(1), policy="clip"), "policy= must be"),
        (lambda: fix_negatives(daily(1).to_frame("deaths"), "death", policy="zero"), "Did you mean 'deaths'"),
        (lambda: fix_negatives(pd.Series([1]), policy="zero"), "indexed by date"),
        (lambda: fix_spikes(daily(1), policy="cap", dates="2021-04-01"), "no count on 2021-04-01"),
        (lambda: cumulative_to_daily(daily(1, np.inf)), "infinite on 2021-03-02"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize(
    "restamp",
    [
        lambda days: days.tz_localize("Europe/Rome"),
        lambda days: days + pd.to_timedelta([17, 9, 17, 18, 17, 17, 9, 18, 17], unit="h"),
    ],
)
@pytest.mark.parametrize(
    "clean",
    [
        cumulative_to_daily,
        lambda counts: drop_incomplete(counts, days=3),
        lambda counts: fix_negatives(counts, policy="redistribute", window=2),
        lambda counts: fix_spikes(counts, policy="missing", dates="2021-03-25"),
    ],
)
def test_days_are_counted_on_the_calendar(restamp, clean):
    counts = pd.Series([10] * 8 + [-6], pd.date_range("2021-03-22", periods=9))  # the clocks change on the 28th
    stamped = counts.set_axis(restamp(counts.index))
    found = clean(stamped)
    equal(found.data, clean(counts).data)
    assert found.data.index.equals(stamped.index) and found.changes["date"].isin(stamped.index).all()


def test_hourly_totals_have_no_gap_where_the_clocks_change():
    totals = pd.Series(range(9), pd.date_range("2021-10-30 23:00", periods=9, freq="h", tz="Europe/Rome"))
    equal(cumulative_to_daily(totals).data, [NAN] + [1] * 8)


def test_sums_do_not_wrap_around_in_a_narrow_type():
    counts = daily(200, 100).astype("uint8")
    equal(drop_duplicates(pd.concat([counts, counts]), policy="sum").data, [400, 200])


def test_durations_are_not_counts():
    table = daily(1, 3).to_frame().assign(delay=pd.to_timedelta([1, 2], unit="D"))
    assert cumulative_to_daily(table).data["delay"].equals(table["delay"])
