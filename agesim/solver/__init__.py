"""The compiled integrator and quadrature."""
