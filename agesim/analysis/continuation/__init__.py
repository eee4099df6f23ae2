"""Branches of equilibria as a parameter changes, and their special points."""
