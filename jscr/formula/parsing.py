"""Parsing a formula's text into terms, by R's rules for + - * : and ^."""

import ast
import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, cast

from jscr.faults import refusal
from jscr.formula.expression import Expression, FormulaError, Operation, Variable, variables_in

NAME = r"`[^`]+`|[^\W\d][\w.]*"
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_ELEMENTWISE = ("I", "log", "log10", "log1p", "sqrt", "exp", "abs", "sin", "cos", "scale", "center")
_FACTORS = ("C", "factor", "as.factor")
_BASIS_OPTIONS = {"poly": ("degree",), "bs": ("df", "degree"), "ns": ("df",)}
_MAX_DEGREE = 10
_MAX_DF = 50
_SINES, _MAX_SINES = 20, 40  # of a Gaussian process, along each axis
_WHAT_IS_ALLOWED = (
    "A formula may hold covariates, numbers, + - * / ^, comparisons, and the functions "
    f"{', '.join([*_ELEMENTWISE, 'C', 'factor', *_BASIS_OPTIONS, 'gp'])}."
)
_TOKEN = re.compile(rf"\s*(?:(?P<name>{NAME})(?P<call>\s*\()?|(?P<other>{NUMBER}|\*\*|\S))")
_MAX_CHARACTERS = 2_000
_MAX_TERMS = 200
_EXAMPLE = (
    'Write terms joined by + - * or :, such as "~ canopy + habitat * x". Arithmetic goes inside '
    "I(), and a name with spaces or signs between backquotes."
)


@dataclass(frozen=True)
class Atom:
    """One multiplicand of a term. Whether a bare `variable` is a factor depends on its data."""

    kind: Literal["variable", "factor", "number", "poly", "bs", "ns", "group", "gp"]
    expression: Expression
    label: str = field(compare=False)
    df: int = 0
    degree: int = 3


Term = tuple[Atom, ...]  # a product; the empty one is the intercept


@dataclass(frozen=True)
class Formula:
    """The terms of a formula, main effects first. The intercept is implied, and is not one."""

    text: str
    terms: tuple[Term, ...]
    groups: tuple[str, ...] = ()  # each g of a random effect, `(1 | g)`
    sines: int | None = None  # the k of `gp(x, y)`, if it has that

    @property
    def fixed(self) -> "Formula":
        """Without its random effects and its Gaussian process."""
        return replace(self, groups=(), sines=None)

    @property
    def atoms(self) -> tuple[Atom, ...]:
        """The distinct atoms of the terms, in order of appearance."""
        return tuple(dict.fromkeys(atom for term in self.terms for atom in term))

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that it names, as they were typed."""
        names = (name for atom in self.atoms for name in variables_in(atom.expression))
        return tuple(dict.fromkeys([*names, *self.groups]))

    @property
    def factors(self) -> tuple[str, ...]:
        """The covariates that C() or `(1 | g)` makes factors, whatever their data."""
        return (*(atom.label for atom in self.atoms if atom.kind == "factor"), *self.groups)

    @property
    def single_variable(self) -> str | None:
        """The covariate's name, if the formula is just `name` or `C(name)`."""
        is_alone = len(self.atoms) == 1 and self == self.fixed
        if is_alone and self.atoms[0].kind in ("variable", "factor"):
            return self.atoms[0].label
        return None


def parse(text: str, source: str = "formula") -> Formula:
    """Parse an R-style formula such as "~ canopy + habitat". Nothing in it is executed.

    Raises:
        InputError: If the formula is malformed or too large. The fault is reported in `source`.
    """
    try:
        return _with_random_terms(text, _Parser(text).formula())
    except FormulaError as error:
        shown = text if len(text) <= 100 else text[:100] + "..."
        raise refusal(source, f'In "{shown}": {error.problem}', error.remedy) from None
    except RecursionError:
        problem = "The formula is nested too deeply."
        raise refusal(source, problem, "Use fewer parentheses.") from None


def _with_random_terms(text: str, terms: list[Term]) -> Formula:
    random = [term for term in terms if any(atom.kind in ("group", "gp") for atom in term)]
    if any(len(term) > 1 for term in random):
        problem = "a random effect or gp() is crossed with another term."
        raise FormulaError(problem, "Join it to the others with +.")
    sines = [atom.df for (atom,) in random if atom.kind == "gp"]
    if len(sines) > 1:
        raise FormulaError("it has gp() twice.", "Keep one.")
    fixed = sorted((term for term in terms if term and term not in random), key=len)
    groups = tuple(atom.label for (atom,) in random if atom.kind == "group")
    return Formula(text, tuple(fixed), groups, next(iter(sines), None))


def _read_call(text: str) -> Atom:
    """Parse one call, such as `log(depth + 1)` or `bs(x, df = 4)`."""
    reader = _Reader(text)
    call = reader.tree
    if not isinstance(call, ast.Call):
        raise reader.error()
    function = reader.name(call.func)
    if function in _FACTORS:
        if len(call.args) != 1 or call.keywords or not isinstance(call.args[0], ast.Name):
            remedy = f"Write {function}(name), with one covariate and nothing else."
            raise FormulaError(f"{text} cannot be read.", remedy)
        name = reader.name(call.args[0])
        return Atom("factor", Variable(name), name)
    if function in _BASIS_OPTIONS:
        return _basis(reader, function, call)
    if function == "gp":
        return _gaussian_process(reader, call)
    return Atom("number", reader.expression(call), reader.label())


class _Reader:
    """Parses a call with Python's grammar. Names are masked, as R's may be invalid in Python."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        hidden = re.sub(f"({NUMBER})|{NAME}", self._hide, text).replace("^", "**")
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(hidden, mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self.error() from None

    def _hide(self, match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        name = match[0].strip("`")
        if name not in self.names:
            self.names.append(name)
        return f" _{self.names.index(name)}_".lstrip(" " if match.start() == 0 else "")

    def error(self) -> FormulaError:
        return FormulaError(f"{self.text} cannot be read.", _WHAT_IS_ALLOWED)

    def name(self, node: ast.expr | str | None) -> str:
        hidden = node.id if isinstance(node, ast.Name) else node
        if not isinstance(hidden, str) or not re.fullmatch(r"_\d+_", hidden):
            raise self.error()
        return self.names[int(hidden.strip("_"))]

    def label(self) -> str:
        """The call with standard spacing, so that a coefficient's name does not depend on it."""
        spaced = ast.unparse(self.tree).replace(" ** ", "^")
        return re.sub(r"_\d+_", lambda match: self.name(match[0]), spaced)

    def expression(self, node: ast.expr) -> Expression:
        match node:
            case ast.Name():
                return Variable(self.name(node))
            case ast.Constant(value=int(value) | float(value)) if abs(value) < 1e300:
                return float(value)
            case ast.UnaryOp(op=operator, operand=operand):
                return self._operation(operator, operand)
            case ast.BinOp(left=left, op=operator, right=right):
                return self._operation(operator, left, right)
            case ast.Compare(left=left, ops=[operator], comparators=[right]):
                return self._operation(operator, left, right)
            case ast.Call():
                return self._function(node)
        raise self.error()

    def _operation(self, operator: ast.AST, *operands: ast.expr) -> Operation:
        if type(operator) not in _OPERATORS:
            raise self.error()
        return Operation(_OPERATORS[type(operator)], tuple(map(self.expression, operands)))

    def _function(self, call: ast.Call) -> Expression:
        function = self.name(call.func)
        if function in (*_FACTORS, *_BASIS_OPTIONS, "gp"):
            problem = f"{function}() stands inside another function in {self.text}."
            raise FormulaError(problem, "Make it a term of its own; join terms with + or :.")
        if function not in _ELEMENTWISE:
            known = [*_ELEMENTWISE, *_FACTORS, *_BASIS_OPTIONS, "gp"]
            nearest = difflib.get_close_matches(function.lower(), known, n=1)
            hint = f"Did you mean {nearest[0]}()? " if nearest else ""
            raise FormulaError(f"{function}() is not a known function.", hint + _WHAT_IS_ALLOWED)
        if len(call.args) != 1 or call.keywords:
            problem = f"{function}() takes one argument, which it does not have in {self.text}."
            raise FormulaError(problem, f"Write {function}(name).")
        argument = self.expression(call.args[0])
        return argument if function == "I" else Operation(function, (argument,))


def _basis(reader: _Reader, function: str, call: ast.Call) -> Atom:
    allowed = _BASIS_OPTIONS[function]
    given = dict(zip(allowed[:1], call.args[1:], strict=False))
    given |= {reader.name(keyword.arg): keyword.value for keyword in call.keywords}
    options = {
        key: node.value
        for key, node in given.items()
        if key in allowed and isinstance(node, ast.Constant) and isinstance(node.value, int)
    }
    degree = options.get("degree", 3)
    df = options.get("df", degree)
    fewest = degree if function == "bs" else 1
    all_read = len(options) == len(call.args) + len(call.keywords) - 1 and allowed[0] in options
    if not (call.args and all_read and 1 <= degree <= _MAX_DEGREE and fewest <= df <= _MAX_DF):
        remedy = f"Write {function}(name, df=4), with a whole df from {fewest} to {_MAX_DF}."
        if function == "poly":
            remedy = f"Write poly(name, 2), with a whole degree from 1 to {_MAX_DEGREE}."
        raise FormulaError(f"{reader.text} cannot be read.", remedy)
    kind = cast(Literal["poly", "bs", "ns"], function)
    return Atom(kind, reader.expression(call.args[0]), reader.label(), df, degree)


def _gaussian_process(reader: _Reader, call: ast.Call) -> Atom:
    axes = sorted(reader.name(x).casefold() for x in call.args[:2] if isinstance(x, ast.Name))
    given = [*call.args[2:], *(x.value for x in call.keywords if reader.name(x.arg) == "k")]
    sines = getattr(given[0], "value", None) if given else _SINES
    all_read = len(given) == len(call.args) + len(call.keywords) - 2 <= 1
    if not (axes == ["x", "y"] and all_read and type(sines) is int and 2 <= sines <= _MAX_SINES):
        remedy = f"Write gp(x, y), or gp(x, y, k=30) with a whole k from 2 to {_MAX_SINES}."
        raise FormulaError(f"{reader.text} cannot be read.", remedy)
    return Atom("gp", Variable("x"), "gp", sines)


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str) -> None:
        if len(text) > _MAX_CHARACTERS:
            raise FormulaError(f"it has over {_MAX_CHARACTERS} characters.", "Shorten it.")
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
        if self.tokens[-2:] != ["|", "0"] and self._take("0", "1"):
            return [()]
        if self._take("("):
            terms = self._sum()
            if self._take("|"):
                return [(self._group(terms),)]
            if self._take(")"):
                return terms
        elif self.tokens and isinstance(atom := self.tokens[-1], Atom):
            self.tokens.pop()
            return [(atom,)]
        raise self._unexpected()

    def _group(self, varying: list[Term]) -> Atom:
        """What follows the bar of `(1 | g)`."""
        if varying != [()]:
            raise FormulaError("only the baseline can have a random effect.", "Write (1 | g).")
        group = self.tokens.pop() if self.tokens else None
        is_name = isinstance(group, Atom) and group.kind in ("variable", "factor")
        if not (isinstance(group, Atom) and is_name and self._take(")")):
            remedy = "Write (1 | trap), say. For a combination of factors, give it a column."
            raise FormulaError("a random effect needs the name of one factor after its |.", remedy)
        return replace(group, kind="group")


def _tokens(text: str) -> Iterator[Atom | str]:
    position = 0
    while match := _TOKEN.match(text, position):
        position = match.end()
        if match["call"]:
            position = _end_of_call(text, position)
            yield _read_call(text[match.start("name") : position])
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
        if len(found) > _MAX_TERMS:
            raise FormulaError(f"it has over {_MAX_TERMS} terms.", "Use fewer interactions.")
    return list(found.values())
