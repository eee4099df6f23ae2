"""Compiled functions: their vectors and records, their compiler and their cache."""
