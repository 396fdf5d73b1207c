"""The constrained Kalman filter, one observation at a time.

`updates`, `counts` and `row` hold the mathematics of one row. `traced` runs it on symbols to generate code for one
model, and `loop` runs the same functions on numbers.
"""
