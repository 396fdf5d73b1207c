"""Lattanzio and Palumbo (2020): a SEIRD model with hidden compartments, for Lombardy and London."""
