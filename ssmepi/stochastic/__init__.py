"""The model's random step, and what is built on it: forward paths and the particle filter.

Paths are stepped in blocks. An array (blocks, k, lanes) holds k numbers for each of blocks × lanes paths, so that
generated code moves a whole block with vector instructions. Array functions, and a single path, have one lane.
"""
