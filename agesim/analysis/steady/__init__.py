"""The model at rest: kernels, equations and their solutions, for many sets of parameters at once."""
