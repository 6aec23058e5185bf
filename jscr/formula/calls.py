"""The function calls of a formula, read from a syntax tree against a list of what is allowed."""

import ast
import difflib
import re
import warnings
from dataclasses import dataclass, field
from typing import Literal

from jscr.formula.expression import Expression, FormulaError, Operation, Variable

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
_MOST_DEGREE = 10
_MOST_DF = 50
_WHAT_IS_ALLOWED = (
    "A formula may hold covariates, numbers, + - * / ^, comparisons, and the functions "
    f"{', '.join([*_ELEMENTWISE, 'C', 'factor', *_BASIS_OPTIONS])}."
)


@dataclass(frozen=True)
class Atom:
    """What a term multiplies together. A bare `variable` is a factor or a number, as its data."""

    kind: Literal["variable", "factor", "number", "poly", "bs", "ns"]
    expression: Expression
    label: str = field(compare=False)
    df: int = 0
    degree: int = 3


def read_call(text: str) -> Atom:
    """The meaning of one call, such as `log(depth + 1)` or `bs(x, df = 4)`."""
    reader = _Reader(text)
    call = reader.tree
    if not isinstance(call, ast.Call):
        raise reader.refusal()
    function = reader.name(call.func)
    if function in _FACTORS:
        if len(call.args) != 1 or call.keywords or not isinstance(call.args[0], ast.Name):
            remedy = f"Write {function}(name), with one covariate and nothing else."
            raise FormulaError(f"{text} cannot be read.", remedy)
        name = reader.name(call.args[0])
        return Atom("factor", Variable(name), name)
    if function in _BASIS_OPTIONS:
        return _basis(reader, function, call)
    return Atom("number", reader.expression(call), reader.label())


class _Reader:
    """Python's grammar gives the tree. Names are hidden from it, as R's need not be Python's."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        hidden = re.sub(f"({NUMBER})|{NAME}", self._hide, text).replace("^", "**")
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(hidden, mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self.refusal() from None

    def _hide(self, match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        name = match[0].strip("`")
        if name not in self.names:
            self.names.append(name)
        return f" _{self.names.index(name)}_".lstrip(" " if match.start() == 0 else "")

    def refusal(self) -> FormulaError:
        return FormulaError(f"{self.text} cannot be read.", _WHAT_IS_ALLOWED)

    def name(self, node: ast.expr | str | None) -> str:
        hidden = node.id if isinstance(node, ast.Name) else node
        if not isinstance(hidden, str) or not re.fullmatch(r"_\d+_", hidden):
            raise self.refusal()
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
        raise self.refusal()

    def _operation(self, operator: ast.AST, *operands: ast.expr) -> Operation:
        if type(operator) not in _OPERATORS:
            raise self.refusal()
        return Operation(_OPERATORS[type(operator)], tuple(map(self.expression, operands)))

    def _function(self, call: ast.Call) -> Expression:
        function = self.name(call.func)
        if function in (*_FACTORS, *_BASIS_OPTIONS):
            problem = f"{function}() stands inside another function in {self.text}."
            raise FormulaError(problem, "Make it a term of its own; join terms with + or :.")
        if function not in _ELEMENTWISE:
            known = [*_ELEMENTWISE, *_FACTORS, *_BASIS_OPTIONS]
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
    if not (call.args and all_read and 1 <= degree <= _MOST_DEGREE and fewest <= df <= _MOST_DF):
        remedy = f"Write {function}(name, df=4), with a whole df from {fewest} to {_MOST_DF}."
        if function == "poly":
            remedy = f"Write poly(name, 2), with a whole degree from 1 to {_MOST_DEGREE}."
        raise FormulaError(f"{reader.text} cannot be read.", remedy)
    expression = reader.expression(call.args[0])
    kind: Literal["poly", "bs", "ns"] = (
        "poly" if function == "poly" else "bs" if function == "bs" else "ns"
    )
    return Atom(kind, expression, reader.label(), df, degree)
