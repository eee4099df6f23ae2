"""Approximation, quadrature, an interpreter of formulas, and linear algebra. Nothing here knows of models."""
