"""What a result is made of, whether it comes from a run or from a folder."""

from pathlib import Path
from typing import Protocol

import pandas as pd
import xarray as xr

from jscr.config import Config
from jscr.results.record import Record


class Contents(Protocol):
    @property
    def record(self) -> Record: ...

    @property
    def config(self) -> Config: ...

    @property
    def summary(self) -> pd.DataFrame: ...

    @property
    def posterior(self) -> xr.Dataset: ...

    @property
    def log_likelihood(self) -> xr.Dataset: ...

    @property
    def density(self) -> pd.DataFrame: ...

    @property
    def centers(self) -> pd.DataFrame: ...

    def write(self, folder: Path) -> None:
        """Every file, into an empty folder."""
