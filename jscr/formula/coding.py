"""Which factors of a term lose their first level, so that the design has full rank."""

from collections.abc import Collection, Iterator
from itertools import combinations

from jscr.formula.calls import Atom
from jscr.formula.parsing import Term

Coding = dict[Atom, bool]  # the atoms of a product; True for a factor that keeps every level


def code_terms(terms: tuple[Term, ...], factors: Collection[Atom]) -> Iterator[Coding]:
    """The products that span each term and nothing that the intercept or earlier terms span.

    A term with factors a and b spans four separate pieces: 1, a, b and a:b, each without first
    levels and each times the term's numbers. It brings those that are new.
    """
    spanned: set[frozenset[Atom]] = {frozenset()}
    for term in terms:
        numbers = [atom for atom in term if atom not in factors]
        own = [atom for atom in term if atom in factors]
        pieces: list[Coding] = []
        for size in range(len(own) + 1):
            for chosen in combinations(own, size):
                if (piece := frozenset([*numbers, *chosen])) not in spanned:
                    spanned.add(piece)
                    pieces.append({atom: False for atom in term if atom in piece})
        yield from _merged(pieces)


def _merged(pieces: list[Coding]) -> list[Coding]:
    """Join p and p:a into p times every level of a, which gives each level a slope of its own."""
    for short, long in combinations(pieces, 2):
        extra = [atom for atom in long if atom not in short]
        if len(extra) == 1 and short.items() <= long.items() and not long[extra[0]]:
            joined = long | {extra[0]: True}
            return _merged([joined if p is long else p for p in pieces if p is not short])
    return pieces
