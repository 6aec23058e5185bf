"""Reported names, such as `sigma` and `sigma[female]`."""


def split_name(name: str) -> tuple[str, str | None]:
    """The family and the label. A label is the user's text, and may itself hold brackets."""
    family, bracket, rest = name.partition("[")
    return family, rest[:-1] if bracket else None
