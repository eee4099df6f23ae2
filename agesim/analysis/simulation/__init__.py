"""A scenario followed through time: trajectories, outputs and age profiles."""
