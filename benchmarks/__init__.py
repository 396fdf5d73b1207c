"""Measurements of speed and of coverage. `python -m benchmarks` runs those of speed."""
