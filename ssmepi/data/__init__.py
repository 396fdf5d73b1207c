"""Users' tables, publishers' files, cleaning and downloads."""

from ssmepi.data.google import read_google_mobility
from ssmepi.data.italy import read_dpc, read_pepe
from ssmepi.data.names import match_name

__all__ = ["match_name", "read_dpc", "read_google_mobility", "read_pepe"]
