"""Refits with parameters held: `profile` and `calibrate`."""
