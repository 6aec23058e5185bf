"""Results as CSV files, each row with the hardware and versions that gave it."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from benchmarks.measures import Row, apart

RESULTS = Path(__file__).parent / "results"


def record(name: str, rows: list[Row], device: str = "cpu") -> None:
    table = pd.DataFrame(rows)
    print(f"\n{name}\n{table.to_string(index=False, float_format='%.5g')}", flush=True)
    table = table.assign(
        hardware=apart(_hardware, device), python=platform.python_version(), jax=version("jax")
    )
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}-{device}.csv", index=False, float_format="%.5g")


def recorded(name: str, device: str = "cpu") -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{name}-{device}.csv")


def _hardware(device: str) -> str:
    import jax

    from jscr.mcmc.devices import cores

    if device != "cpu":
        return f"{len(jax.devices(device))} x {jax.devices(device)[0].device_kind}"
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return f"{cores()} cores of {named[1] if named else platform.machine()}"
