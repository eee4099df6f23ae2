"""Functions of age, for runs and analysis alike: rates, kernels, their transforms, and initial data."""
