"""How the CPU time and memory of an import grow with the number of camera records."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measures import Row, apart, peak_gb
from benchmarks.recording import record

_SIZES = (10_000, 100_000, 1_000_000)
_RECORDS_PER_CAMERA, _DAYS = 1_000, 90
_START = np.datetime64("2024-03-01T00:00:00")


def write_export(format: str, records: int, folder: Path) -> None:
    """A survey whose cameras grow in number with its records, half of which are of foxes."""
    rng, cameras = np.random.default_rng(0), records // _RECORDS_PER_CAMERA
    names, number = np.array([f"C{n}" for n in range(cameras)]), np.arange(records).astype(str)
    place = {"longitude": rng.uniform(4, 4.3, cameras), "latitude": rng.uniform(51, 51.2, cameras)}
    start, end = str(_START), str(_START + np.timedelta64(_DAYS, "D"))
    camera = names[rng.integers(cameras, size=records)]
    times = (_START + rng.integers(_DAYS * 86_400, size=records)).astype(str)
    species = rng.choice(["fox", "fox", "badger", "roe deer"], records)
    if format == "camtrapr":
        tables = {
            "stations": {"Station": names, **place, "Setup_date": start, "Retrieval_date": end},
            "records": {
                "Station": camera,
                "Species": species,
                "DateTimeOriginal": np.char.replace(times, "T", " "),
                "FileName": number + ".JPG",
            },
        }
    elif format == "wildlife-insights":
        tables = {
            "deployments": {"deployment_id": names, **place, "start_date": start, "end_date": end},
            "images": {
                "deployment_id": camera,
                "image_id": "i" + number,
                "common_name": species,
                "timestamp": np.char.replace(times, "T", " "),
                "number_of_objects": rng.integers(1, 4, records),
            },
        }
    else:
        span = {"deploymentStart": f"{start}Z", "deploymentEnd": f"{end}Z"}
        tables = {
            "deployments": {"deploymentID": names, **place, **span},
            "observations": {
                "observationID": "o" + number,
                "deploymentID": camera,
                "eventID": "e" + number,
                "eventStart": times + "Z",
                "eventEnd": times + "Z",
                "observationLevel": "event",
                "observationType": "animal",
                "scientificName": species,
                "count": rng.integers(1, 4, records),
            },
        }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)


def measure(format: str, folder: Path, small: Path) -> Row:
    """A small import runs first, so that the time to load libraries does not bias the ratios."""
    from jscr.api.preparing import import_survey

    with tempfile.TemporaryDirectory() as out:
        import_survey(format, small, Path(out, "small"), species="fox")
        memory, began = peak_gb(), time.process_time()
        import_survey(format, folder, Path(out, "large"), species="fox", independence_minutes=30)
        seconds = time.process_time() - began
    return {
        "cpu_seconds": seconds,
        "added_mb": 1000 * (peak_gb() - memory),
        "peak_mb": 1000 * peak_gb(),
    }


def growth(format: str) -> list[Row]:
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        write_export(format, 2 * _RECORDS_PER_CAMERA, Path(small))
        for records in _SIZES:
            apart(write_export, format, records, Path(large))
            row = apart(measure, format, Path(large), Path(small))
            if rows:
                row["time_ratio"] = row["cpu_seconds"] / rows[-1]["cpu_seconds"]
                row["memory_ratio"] = row["peak_mb"] / rows[-1]["peak_mb"]
            rows.append({"format": format, "records": records, **row})
    return rows


if __name__ == "__main__":
    formats = ("camtrap-dp", "camtrapr", "wildlife-insights")
    record("importing", [row for format in formats for row in growth(format)])
