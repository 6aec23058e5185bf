"""run.json: what was fitted, how, and with what outcome."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from jscr.faults import refusal
from jscr.inference.corrections import CORRECTIONS
from jscr.inference.identity import identity, records_identity, versions
from jscr.inference.run import Run
from jscr.problem.families import AnyProblem
from jscr.results.folder import RECORD
from jscr.results.ownership import file_digest
from jscr.results.warnings.warning import FitWarning

FORMAT_VERSION = 1

Record = dict[str, Any]


def common_record(problem: AnyProblem, method: str) -> Record:
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "method": method,
        "choices": problem.choices,
        "notes": problem.notes,
        "config": problem.config.to_dict(),
        "config_toml": problem.config.to_toml(),
        "crs": problem.coordinates.user,
        "versions": dict(versions()),
        "corrections": list(CORRECTIONS),
        **(records_identity(problem) if method == "ml" else {}),
    }


def record_of(run: Run, warnings: Sequence[FitWarning], converged: bool) -> Record:
    chains, draws = run.draws["N"].shape
    return common_record(run.problem, "mcmc") | {
        "ending": run.ending,
        "converged": converged,
        "warnings": [asdict(warning) for warning in warnings],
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
        "resumptions": run.resumptions,
        "seconds": run.seconds,
        "identity": identity(run.problem),
    }


def write_record(record: Record, path: Path) -> None:
    """It lists the files beside it, so it is written last."""
    digests = {file.name: file_digest(file) for file in path.parent.iterdir()}
    path.write_bytes(record_content(record, digests))


def record_content(record: Record, digests: Mapping[str, str]) -> bytes:
    """`digests` are those of the result's other files, by name."""
    files = {"files": sorted({RECORD, *digests}), "sha256": dict(sorted(digests.items()))}
    return (json.dumps(_strict(record | files), indent=2, allow_nan=False) + "\n").encode()


def parse_record(text: bytes, source: Path) -> Record:
    record = json.loads(text)
    if (found := record["format_version"]) > FORMAT_VERSION:
        problem = f"It has format {found}, and this jscr reads formats up to {FORMAT_VERSION}."
        raise refusal(str(source), problem, "Upgrade jscr to open it.")
    return dict(record)


def _strict(value: Any) -> Any:
    """Plain Python values, with null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value
