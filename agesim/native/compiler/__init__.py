"""All that touches numba. It is imported only when something has to be compiled."""
