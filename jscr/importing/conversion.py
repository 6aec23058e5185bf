"""What every importer gives: jscr's tables, and the keys of their config."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Conversion:
    tables: dict[str, pd.DataFrame]  # by their keys in `[data]`
    data: dict[str, object]  # the other keys of `[data]`
    model: dict[str, object]


def wide(traps: np.ndarray, values: np.ndarray, first: int = 1) -> pd.DataFrame:
    """A row for each trap, and a column for each occasion from number `first`."""
    columns = pd.DataFrame(values, columns=[f"occ{first + n}" for n in range(values.shape[1])])
    return pd.DataFrame({"trap": traps}).join(columns)
