"""Saved results: see docs/saving.md for the format."""
