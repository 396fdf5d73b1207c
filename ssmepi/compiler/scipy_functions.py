"""Lets generated code call the special functions that the C library lacks, in scipy's compiled versions."""

import ctypes
from functools import cache

import llvmlite.binding as llvm

# The number of operands of each. scipy's functions take one more, a flag of Cython's.
FROM_SCIPY = {"gammainc": 2, "gammaincc": 2, "betainc": 3}
PREFIX = "ssmepi_scipy_"


@cache
def register() -> None:
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    for name, count in FROM_SCIPY.items():
        signature = f"double ({'double, ' * count}int __pyx_skip_dispatch)".encode()
        # A function of several types is exported once for each, under a numbered name.
        variants = map(cython_special.__pyx_capi__.get, (name, f"__pyx_fuse_0{name}", f"__pyx_fuse_1{name}"))
        capsule = next(one for one in variants if one is not None and name_of(one) == signature)
        llvm.add_symbol(PREFIX + name, address_of(capsule, signature))
