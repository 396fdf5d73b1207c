"""Lattanzio and Palumbo (2020): a SEIRD model with hidden compartments, for Lombardy and London."""

from ssmepi.studies.lattanzio_palumbo.regions import LOMBARDY_POPULATION, lombardy_data
from ssmepi.studies.lattanzio_palumbo.study import run

__all__ = ["LOMBARDY_POPULATION", "lombardy_data", "run"]
