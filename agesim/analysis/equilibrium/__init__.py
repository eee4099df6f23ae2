"""The model at rest: its equations and their solutions, for many sets of parameters at once."""
