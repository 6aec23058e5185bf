"""Behavioural responses: the covariates that an animal's own earlier records give it."""

import numpy as np
import pandas as pd

# Every way in which they can occur together. b and bk last, B and Bk hold for one occasion, and bk
# and Bk hold only at the trap that made the record.
STATES = pd.DataFrame(
    [[0, 0, 0, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0], [1, 1, 1, 1]],
    columns=["b", "bk", "B", "Bk"],
    dtype=float,
)
# The row of `STATES`, by the animal's response in general and at the trap. Each is 0 until a
# record, 2 on the occasion after one, and otherwise 1. The second cannot exceed the first.
BEHAVIOUR_STATE = np.array([[0, 0, 0], [1, 2, 2], [3, 4, 5]])
