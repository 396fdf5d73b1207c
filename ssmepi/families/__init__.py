"""Observation families, one a file: how a column of the data is distributed, given the states.

A family is algebra and nothing else. Its class takes the user's expressions, and its `Distribution` says in
expressions what follows from them: the log density, the variance, the distribution function and a draw. Estimators,
simulation and saved files read that and never ask which family it is. So a new family is one file here and a line in
`ssmepi/__init__.py`, or an `se.Density` in a user's script. `gamma.py` is a short one to start from.
"""
