"""Names for common types. Importing this loads no compiled code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Numbers = NDArray[Any]  # real or complex
Progress = Callable[[float], None]  # called now and then with the fraction done
