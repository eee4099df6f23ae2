"""Cohorts followed along their characteristics. The stepper knows only `link` and `state`."""
