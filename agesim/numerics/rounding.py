"""What floating-point numbers can and cannot tell apart."""

EPSILON = 2.0**-52
NOISE = 16 * EPSILON  # how far rounding moves a value, relative to its rounding scale
TINY = 1e-290  # below this, relative accuracy gives way to underflow
LEAST = 1e-305  # keeps a quotient finite, and changes no number above TINY
NEARBY = 1e-3  # a value near zero is measured against this much of the largest in its step
FINEST_TOLERANCE = 1e-13  # below this, rounding outweighs the errors of approximation
