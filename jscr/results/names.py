"""Reported names, such as `sigma` and `sigma[female]`."""

from jscr.problem.problem import Factor


def split_name(name: str) -> tuple[str, str | None]:
    """The family and the label. A label is the user's text, and may itself hold brackets."""
    family, bracket, rest = name.partition("[")
    return family, rest[:-1] if bracket else None


def dirichlet_text(factor: Factor) -> str:
    """The prior of its shares, as a config would give it."""
    return f"Dirichlet([{', '.join(f'{number:g}' for number in factor.concentration)}])"
