"""How large an input may be. Each limit is far above any real survey, and is checked early."""

import os
from pathlib import Path

from jscr.faults import refusal

MAX_CONFIG_BYTES = 1_000_000
MAX_FILE_BYTES = 1_000_000_000
MAX_TABLE_CELLS = 250_000_000
MAX_TRAPS = 2_000_000
MAX_SESSIONS = 1_000
MAX_OCCASIONS = 100_000
MAX_TRAP_OCCASIONS = 200_000_000
MAX_PIXELS = 5_000_000
MAX_SLOTS = 50_000_000
MAX_MAP_CELLS = 5_000_000
MAX_CHAINS = 10_000
MAX_REPLICATES = 1_000_000


def check_size(size: int, source: str, most: int = MAX_FILE_BYTES) -> None:
    """Raise InputError if `size` is more than `most` bytes."""
    if size > most:
        problem = f"It holds more than {most / 1e6:,.0f} MB, which is the limit."
        remedy = "Check that it is the right file, or keep only what is used."
        raise refusal(source, problem, remedy)


def read_limited(path: Path, most: int = MAX_FILE_BYTES) -> bytes:
    """Read a file's bytes. Raises InputError beyond `most` bytes, and OSError as `open` does."""
    with path.open("rb") as file:
        check_size(os.fstat(file.fileno()).st_size, path.name, most)
        content = file.read(most + 1)  # a pipe has no size to ask for
    check_size(len(content), path.name, most)
    return content
