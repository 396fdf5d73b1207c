"""From equations to machine code, kept in a per-user cache.

What is specific to a model is straight-line code, which `printer` hands to LLVM, numba's own back end. What is the
same for every model (time loops, the optimiser) is numba code that calls the former by address. So a new model never
waits for numba's type inference, and the loops are compiled once for all models.
"""
