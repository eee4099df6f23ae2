"""What the past contributes to a step. The stepper knows only `interface` and `timeline`."""
