"""Cleaning of counts. Each function returns new data and a list of its changes."""
