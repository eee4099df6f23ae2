"""All that touches numba's internals: vector arithmetic, shared records, and the compilation cache."""
