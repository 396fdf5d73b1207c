"""From the functions that a user writes to the engine's graph: tracing, flows, sub-steps, delays and totals."""
