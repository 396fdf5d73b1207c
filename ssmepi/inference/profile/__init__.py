"""Refits with parameters held: `profile`, and the intervals that it gives."""
