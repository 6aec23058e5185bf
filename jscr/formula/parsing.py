"""From a formula's text to its terms, by R's algebra of + - * : and ^."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from jscr.faults import Fault, InputError
from jscr.formula.calls import NAME, NUMBER, Atom, read_call
from jscr.formula.expression import FormulaError, Variable, variables_in

Term = tuple[Atom, ...]  # a product; the empty one is the intercept

_TOKEN = re.compile(rf"\s*(?:(?P<name>{NAME})(?P<call>\s*\()?|(?P<other>{NUMBER}|\*\*|\S))")
_MOST_CHARACTERS = 2_000
_MOST_TERMS = 200
_EXAMPLE = (
    'Write terms joined by + - * or :, such as "~ canopy + habitat * x". Arithmetic goes inside '
    "I(), and a name with spaces or signs between backquotes."
)


@dataclass(frozen=True)
class Formula:
    """The terms of a formula, main effects first. The intercept is implied, and is not one."""

    text: str
    terms: tuple[Term, ...]

    @property
    def atoms(self) -> tuple[Atom, ...]:
        return tuple(dict.fromkeys(atom for term in self.terms for atom in term))

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that it names, as they were typed."""
        names = (name for atom in self.atoms for name in variables_in(atom.expression))
        return tuple(dict.fromkeys(names))

    @property
    def factors(self) -> tuple[str, ...]:
        """The covariates that C() makes factors, whatever their data."""
        return tuple(atom.label for atom in self.atoms if atom.kind == "factor")

    @property
    def single_variable(self) -> str | None:
        """The covariate's name, if the formula is just `name` or `C(name)`."""
        if len(self.atoms) == 1 and self.atoms[0].kind in ("variable", "factor"):
            return self.atoms[0].label
        return None


def parse(text: str, source: str = "formula") -> Formula:
    """Read a formula such as "~ canopy + habitat". Faults are reported as being in `source`."""
    try:
        terms = _Parser(text).formula()
    except FormulaError as error:
        shown = text if len(text) <= 100 else text[:100] + "..."
        raise InputError([Fault(source, f'In "{shown}": {error.problem}', error.remedy)]) from None
    except RecursionError:
        fault = Fault(source, "The formula is nested too deeply.", "Use fewer parentheses.")
        raise InputError([fault]) from None
    return Formula(text, tuple(sorted(filter(None, terms), key=len)))


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        if len(text) > _MOST_CHARACTERS:
            raise FormulaError(f"it has over {_MOST_CHARACTERS} characters.", "Shorten it.")
        self.tokens = list(_tokens(text))[::-1]

    def formula(self) -> list[Term]:
        if "~" in self.tokens[:-1]:
            raise FormulaError("something stands before a ~.", 'Begin with it, as in "~ canopy".')
        self._take("~")
        terms = self._sum()
        if self.tokens:
            raise self._unexpected()
        return terms

    def _take(self, *symbols: str) -> Atom | str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in symbols else None

    def _unexpected(self) -> FormulaError:
        if not self.tokens:
            return FormulaError("it ends too soon.", _EXAMPLE)
        token = self.tokens[-1]
        shown = token.label if isinstance(token, Atom) else token
        return FormulaError(f"'{shown}' is out of place.", _EXAMPLE)

    def _sum(self) -> list[Term]:
        terms: list[Term] = []
        sign: Atom | str | None = self._take("+", "-") or "+"
        while sign:
            more = self._product()
            if sign == "+":
                terms = _distinct(terms + more)
            else:
                terms = [term for term in terms if set(term) not in map(set, more)]
            sign = self._take("+", "-")
        return terms

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while self._take("*"):
            more = self._interaction()
            terms = _distinct(terms + more + _cross(terms, more))
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self._take(":"):
            terms = _cross(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        terms = base = self._operand()
        if self._take("^", "**"):
            order = self._take(*"123456789")
            if not isinstance(order, str):
                raise self._unexpected()
            if len(base) == 1 and base[0]:
                # R reads x^2 as x, which is never what was meant.
                problem = "^ crosses terms, so it does nothing to a single one."
                raise FormulaError(problem, f"For a power, write I({base[0][0].label}^{order}).")
            for _ in range(int(order) - 1):
                terms = _distinct(terms + _cross(terms, base))
        return terms

    def _operand(self) -> list[Term]:
        if self._take("0", "1"):
            return [()]
        if self._take("("):
            terms = self._sum()
            if self._take(")"):
                return terms
        elif self.tokens and isinstance(atom := self.tokens[-1], Atom):
            self.tokens.pop()
            return [(atom,)]
        raise self._unexpected()


def _tokens(text: str) -> Iterator[Atom | str]:
    position = 0
    while match := _TOKEN.match(text, position):
        position = match.end()
        if match["call"]:
            position = _end_of_call(text, position)
            yield read_call(text[match.start("name") : position])
        elif match["name"]:
            name = match["name"].strip("`")
            yield Atom("variable", Variable(name), name)
        else:
            yield match["other"]


def _end_of_call(text: str, start: int) -> int:
    depth = 1
    for match in re.finditer(r"`[^`]+`|[()]", text[start:]):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if depth == 0:
            return start + match.end()
    raise FormulaError("a parenthesis is never closed.", "Add the missing ).")


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Atom], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > _MOST_TERMS:
            raise FormulaError(f"it has over {_MOST_TERMS} terms.", "Use fewer interactions.")
    return list(found.values())
