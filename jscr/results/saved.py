"""A result as it is stored: its record, run.json, and its contents when read back."""

import io
import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jscr.config import Config
from jscr.data.cells import text_of
from jscr.faults import InputError, refusal
from jscr.mcmc.checkpoint import CHECKPOINT
from jscr.mcmc.identity import CORRECTIONS, identity, records_identity, versions
from jscr.mcmc.run import Run
from jscr.problem.problem import Problem
from jscr.results.equations import equations_of, to_record
from jscr.results.folder import OUTPUTS, RECORD, file_digest, files_in, is_output, write_contents
from jscr.results.verdict import FitWarning, Verdict

FORMAT_VERSION = 2  # 1 had no equations, and no weight on a warning
Record = dict[str, Any]
_CENTERS = "individual,x,y,x_sd,y_sd,correlation,detections,fixes"


def common_record(
    problem: Problem, method: str, warnings: Sequence[FitWarning], verdict: Verdict
) -> Record:
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "method": method,
        "verdict": verdict.to_dict(),
        "warnings": [asdict(warning) for warning in warnings],
        "choices": problem.choices,
        "notes": problem.notes,
        "config": problem.config.to_dict(),
        "config_toml": problem.config.to_toml(),
        "crs": problem.coordinates.user,
        "working_crs": problem.coordinates.working,
        "equations": to_record(equations_of(problem, method == "mcmc")),
        "versions": dict(versions()),
        "corrections": list(CORRECTIONS),
        **(records_identity(problem) if method == "ml" else {}),
    }


def record_of(
    run: Run, warnings: Sequence[FitWarning], verdict: Verdict, converged: bool
) -> Record:
    chains, draws = run.sizes.shape
    return common_record(run.problem, "mcmc", warnings, verdict) | {
        "ending": run.ending,
        "converged": converged,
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
        **({"grid": asdict(run.grid)} if run.grid else {}),
        "resumptions": run.resumptions,
        "seconds": run.seconds,
        "identity": identity(run.problem),
    }


def write_record(record: Record, path: Path) -> None:
    """It lists the files beside it, so it is written last."""
    digests = {name: file_digest(path.parent / name) for name in files_in(path.parent)}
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


class Saved:
    def __init__(self, record: Record, files: Mapping[str, bytes]) -> None:
        """`files` holds the content of each by its name, the record's too."""
        self.record, self._files = record, files
        self.config = _config(tomllib.loads(record["config_toml"]))
        self.summary = _table(files["summary.csv"], "parameter").astype(float)
        self.density = _table(files["density.csv"])
        self.centers = _table(files.get("centers.csv", _CENTERS.encode()), "individual")
        if self.is_maximum:
            self.covariance = _table(files["covariance.csv"], "parameter").astype(float)
            return
        with xr.open_datatree(io.BytesIO(files["posterior.nc"]), engine="h5netcdf") as tree:
            self.groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
        self.posterior = self.groups["posterior"]
        self.log_likelihood = self.groups.get("log_likelihood", xr.Dataset())

    @classmethod
    def of_files(cls, files: Mapping[str, bytes]) -> "Saved":
        return cls(parse_record(files[RECORD], Path(RECORD)), files)

    @classmethod
    def read(cls, folder: Path) -> "Saved":
        if not (folder / RECORD).is_file():
            remedy = "Give the folder that `jscr fit` wrote, its --out."
            if (folder / CHECKPOINT).is_file():
                remedy = "A run is unfinished there: go on with `jscr fit --resume`."
            raise refusal(str(folder), f"There is no {RECORD}, and so no finished result.", remedy)
        try:
            return cls(*_read(folder))
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            problem = f"It is not a whole result of a fit ({type(error).__name__}: {error})."
            raise refusal(str(folder), problem, "Restore its files, or fit again.") from error

    @property
    def is_maximum(self) -> bool:
        """Of a likelihood, so that there are no draws."""
        return bool(self.record.get("method") == "ml")

    def write(self, folder: Path) -> None:
        write_contents(self._files, folder)


def _read(folder: Path) -> tuple[Record, dict[str, bytes]]:
    text = (folder / RECORD).read_bytes()
    record = parse_record(text, folder / RECORD)
    names = sorted(filter(is_output, record["files"]), key=lambda name: name == RECORD)
    # A figure may have been moved into a paper.
    names = [name for name in names if name in OUTPUTS or (folder / name).is_file()]
    files = {name: (folder / name).read_bytes() for name in names}
    # The record is the first file to be replaced, and the last to be read.
    if files[RECORD] != text:
        raise refusal(str(folder), "Another run replaced it as it was read.", "Load it again.")
    return record, files


def _config(sections: dict[str, Any]) -> Config:
    """Tables and shapes that were given from Python are only named in it, as if they were files."""
    named = ("output", "regions"), ("data", "plots"), ("data", "areas"), ("design", "areas")
    for section, key in named:
        if isinstance(shapes := sections.get(section, {}).get(key), dict):
            sections[section][key] = f"<{len(shapes)} geometries>"
    return Config(**sections)


def _table(content: bytes, index: str | None = None) -> pd.DataFrame:
    table = pd.read_csv(
        io.BytesIO(content),
        converters={index or "segment": text_of, "session": text_of},
        keep_default_na=False,
        na_values=[""],
    )
    return table.set_index(index) if index else table
