"""What a compiled program may cost."""

from collections.abc import Iterator

from benchmarks.measures import Row

_LAUNCHES = {("fit", "counts"): 200, ("fit", "large"): 200, ("study", "counts"): 400}
_WAITS = 2  # of those programs, with the wait of the loop over sweeps itself


def breaches(row: Row) -> Iterator[str]:
    for fault in _faults(row):
        yield f"{row['compiler']}, {row['kind']} {row['config']}: {fault}."


def _faults(row: Row) -> Iterator[str]:
    if not row["compiles"]:
        yield "it does not compile"
        return
    if row["callbacks"]:
        yield "it calls the host back"
    if row["float64"] and row["precision"] != "float64":
        yield "it uses float64 unasked"
    if row["compiler"] != "cuda":
        return
    if row["atomic_sums"]:
        yield "it adds floats in an order that may vary"
    if most := _LAUNCHES.get((row["kind"], row["config"])):
        if row["launches"] > most:
            yield f"a sweep has {row['launches']} launches, and may have {most}"
        if row["waits"] + 1 > _WAITS:
            yield f"a sweep has {row['waits'] + 1} waits, and may have {_WAITS}"
    if (row["algorithm"], row["continuous"]) == ("integrated", "metropolis") and row["waits"]:
        yield "a batch of proposals waits for the host"
