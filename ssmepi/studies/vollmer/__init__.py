"""Vollmer et al. (2020), Imperial College's Report 20: mobility and transmission in the 21 areas of Italy."""
