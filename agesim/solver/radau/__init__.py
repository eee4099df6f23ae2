"""The time stepper. `stepping.advance` is the way in, and `state` holds its data."""
