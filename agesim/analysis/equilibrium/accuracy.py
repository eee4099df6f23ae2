"""What counts as equal, as zero and as converged in the search for equilibria."""

ACCURACY = 1e-9  # promised of equilibria and of R, so closer values are the same
STATE_ERROR = 1e-10  # more than an equilibrium is off by: what such a shift changes means nothing
# Of the number infected: an unknown is measured against itself, or at least against the first;
# and a count no further below zero than the second is zero.
LEAST_SCALE, ROUNDED_ZERO = 1e-9, 1e-12
SAME_COUNT = 1e-6  # near a special point of a branch, counts are this uncertain
ARRIVED = 10  # tolerances: a run so near to an equilibrium is there
NEARING = 0.9  # and it is on its way if its distance falls to this from one quarter of it to the next
