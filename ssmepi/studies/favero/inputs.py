"""The dates of the study, and the table that its model takes."""

from pathlib import Path

import pandas as pd

import ssmepi as se
from ssmepi.studies.common import check_cover

POPULATION, BEDS_BEFORE = 10_000_000, 400
LOCKDOWN, TWO_WEEKS_LATER = pd.Timestamp("2020-03-08"), pd.Timestamp("2020-03-22")
SAMPLE_END, LAST_DAY = pd.Timestamp("2020-04-08"), pd.Timestamp("2020-05-31")
ROWS_BEFORE_LOCKDOWN = 150


def read_region(file: Path, name: str) -> pd.DataFrame:
    region = se.data.read_dpc(file, name)
    check_cover(region, LOCKDOWN, LAST_DAY, file)
    return region.loc[:LAST_DAY]


def daily_table(region: pd.DataFrame) -> pd.DataFrame:
    days = pd.date_range(LOCKDOWN - pd.Timedelta(days=ROWS_BEFORE_LOCKDOWN), LAST_DAY, name="date")
    capacity = region.terapia_intensiva.cummax().reindex(days).mask(days <= LOCKDOWN, BEDS_BEFORE)
    columns = {"icu_capacity": capacity, "hospitalised": region.totale_ospedalizzati, "deaths": region.deceduti.diff()}
    return pd.DataFrame(columns, days)
