"""Users' tables, publishers' files, cleaning and downloads.

`read_table` reads any table of dated values, and `inspect_table` also tells how. The other ``read_*`` functions each
know one publisher's layout. The cleaning functions return the cleaned data with a table of what they changed.
`locate` finds or downloads the files that a study needs.
"""

from ssmepi.data.cleaning.daily import cumulative_to_daily, fix_negatives, fix_spikes
from ssmepi.data.cleaning.dropping import drop_duplicates, drop_incomplete
from ssmepi.data.names import match_name
from ssmepi.data.publishers.downloads import download, is_available, locate
from ssmepi.data.publishers.england import read_nhs_deaths, read_ons_weekly, read_phe_cases
from ssmepi.data.publishers.google import read_google_mobility
from ssmepi.data.publishers.istat import read_istat_coverage, read_istat_population, read_istat_weekly
from ssmepi.data.publishers.istat_daily import read_istat_deaths
from ssmepi.data.publishers.italy import (
    read_dpc,
    read_imperial_ifr,
    read_imperial_interventions,
    read_pepe,
    read_pepe_provinces,
)
from ssmepi.data.publishers.jhu import read_jhu, read_jhu_population
from ssmepi.data.table.reader import inspect_table, read_table

__all__ = [
    "cumulative_to_daily",
    "download",
    "drop_duplicates",
    "drop_incomplete",
    "fix_negatives",
    "fix_spikes",
    "inspect_table",
    "is_available",
    "locate",
    "match_name",
    "read_dpc",
    "read_google_mobility",
    "read_imperial_ifr",
    "read_imperial_interventions",
    "read_istat_coverage",
    "read_istat_deaths",
    "read_istat_population",
    "read_istat_weekly",
    "read_jhu",
    "read_jhu_population",
    "read_nhs_deaths",
    "read_ons_weekly",
    "read_pepe",
    "read_pepe_provinces",
    "read_phe_cases",
    "read_table",
]
