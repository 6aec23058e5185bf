"""Finding secr's objects among those of an R file."""

from jscr.data.r_files import RFile, RValue
from jscr.faults import listing, refusal


def saved_sessions(value: RValue, kind: str) -> list[tuple[str, RValue]]:
    """The sessions of a "capthist" or a "mask", with their names. Anything else has none.

    Several sessions are a list, which is of the same class if secr made it.
    """
    if value.kind != "list" or "data.frame" in value.classes:
        return [("".join(value.texts("session")[:1]), value)] if kind in value.classes else []
    parts = value.items()
    is_single = (x.kind != "list" or "data.frame" in x.classes for _, x in parts)
    return parts if all(kind in x.classes for _, x in parts) and all(is_single) else []


def candidates(file: RFile, kind: str) -> dict[str, RValue]:
    """The file's objects of the class "capthist" or "mask", by name."""
    found = file.find(lambda value: bool(saved_sessions(value, kind)))
    return {"": found[""]} if "" in found else found


def choose(file: RFile, name: str | None, kind: str, option: str) -> RValue | None:
    """The object of that kind which `option` names, or else the only one. None if it has none."""
    if not (found := candidates(file, kind)):
        return None
    if name is not None:
        return file.named(name, kind, lambda value: bool(saved_sessions(value, kind)))
    if len(found) > 1:
        problem = f"The {kind} could be any of {listing(found, 30)}."
        raise refusal(file.name, problem, f"Choose one, as in {option} {next(iter(found))}.")
    return next(iter(found.values()))
