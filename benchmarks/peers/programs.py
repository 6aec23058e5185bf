"""Run another program, and measure its time and memory."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_POLL_SECONDS = 0.02


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float


def run(words: list, folder: Path, limit: float = float("inf"), given: str = "") -> Cost:
    """Run it in the folder, until it ends or for `limit` seconds. It prints to `printed` there.

    It is polled from outside, since a child's own peak memory starts from that of its parent.
    """
    (folder / "given").write_text(given)
    began, cpu, peak = time.perf_counter(), 0.0, 0
    with (folder / "given").open() as source, (folder / "printed").open("w") as target:
        process = psutil.Popen(list(map(str, words)), cwd=folder, stdin=source, stdout=target)
        while time.perf_counter() - began < limit:
            time.sleep(_POLL_SECONDS)
            with suppress(psutil.ZombieProcess):  # macOS has no figures for an ended process
                cpu, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            if process.poll() is not None:
                break
        else:
            process.kill()
            process.wait()
            return Cost(limit, cpu, peak / 1e9)
    if process.returncode:
        printed = (folder / "printed").read_text()[-2000:]
        raise subprocess.SubprocessError(f"{words[0]} failed:\n{printed}")
    return Cost(time.perf_counter() - began, cpu, peak / 1e9)
