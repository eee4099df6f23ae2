"""Grids, measures, and running points here or on a cluster."""
