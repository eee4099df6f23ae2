"""The compiled integrator. `problem.PreparedProblem` is the way in."""
