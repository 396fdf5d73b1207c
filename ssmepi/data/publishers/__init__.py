"""Readers of publishers' files, and where those files come from."""
