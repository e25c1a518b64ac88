"""What the edge and the trainer agree on: the model's inputs, outputs and examples.

Time is counted in *turns*. A turn is as many requests at a site as that site holds objects, so the same model
fits any request rate and any capacity.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.float32]
Slots = NDArray[np.intp]

#: In turns, for the decayed request counts.
HALF_LIVES = np.array([0.125, 0.5, 2.0, 8.0, 32.0, 256.0])

#: The model gives the log of three hazards: the chance of a next request within a horizon, divided by the
#: time spent waiting for it. They are for this site soon, this site later, and the other sites.
SOON, LATER, ELSEWHERE = range(3)
HORIZONS = np.array([0.5, 4.0, 4.0], np.float32)

#: A row starts with a fixed estimate of each output, which the model corrects.
OUTPUTS = len(HORIZONS)
FEATURES = OUTPUTS + 2 * len(HALF_LIVES) + 8
INPUT = "features"

#: The kind of log record that holds examples. Its columns are `features` and `waits`: for each output, the
#: turns until the next request, or infinity.
EXAMPLES = "forecast-examples-1"
