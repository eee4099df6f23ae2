"""The numba options of the rival solvers.

There is no disk cache: it would go stale, unnoticed, when a shared sum in another file changed.
"""

from numba import njit

compiled = njit(fastmath=True, error_model="numpy")
inlined = njit(fastmath=True, error_model="numpy", forceinline=True)
