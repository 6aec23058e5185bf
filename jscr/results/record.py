"""run.json: what was fitted, how, and with what outcome."""

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from jscr.inference.run import Run
from jscr.results.warnings import FitWarning

FORMAT_VERSION = 1
_PACKAGES = ("jscr", "jax", "jaxlib", "numpyro", "blackjax", "optax", "arviz", "numpy", "scipy")


def write_record(
    run: Run, warnings: Sequence[FitWarning], converged: bool, seconds: float, path: Path
) -> None:
    """It lists the files beside it, so it is written last."""
    chains, draws = run.draws["N"].shape
    record = {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "ending": run.ending,
        "converged": converged,
        "warnings": [asdict(warning) for warning in warnings],
        "choices": run.problem.choices,
        "config": run.problem.config.to_dict(),
        "algorithm": run.algorithm,
        "continuous": run.continuous,
        "device": run.device,
        "precision": run.precision,
        "chains": chains,
        "draws": draws,
        "thin": run.thin,
        "sweeps": run.sweeps,
        "warmup_sweeps": run.warmup_sweeps,
        "acceptance": run.acceptance,
        "divergences": run.divergences,
        "seconds": {**run.seconds, "total": seconds},
        "versions": versions(),
        "files": sorted({path.name, *(file.name for file in path.parent.iterdir())}),
    }
    path.write_text(json.dumps(_strict(record), indent=2, allow_nan=False) + "\n")


def versions() -> dict[str, str | None]:
    return {**{name: _version(name) for name in _PACKAGES}, "python": platform.python_version()}


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _strict(value: Any) -> Any:
    """Plain Python values, with null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value
