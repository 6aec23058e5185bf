"""`h2`: a factor of two levels that is never recorded, and the order that tells them apart."""

import math
from collections.abc import Mapping
from dataclasses import replace

from jscr.components.parameters import Contrast, Order, Parameter, Predictor
from jscr.components.priors import LEAST_MASS
from jscr.faults import refusal
from jscr.formula import Formula, match_column
from jscr.problem.choices import Choices
from jscr.problem.formulas import Axis

MIXTURE, LEVELS = "h2", ("1", "2")
_EFFECT = f"{MIXTURE}[{LEVELS[1]}]"


def names_mixture(formula: Formula) -> bool:
    return any(name.casefold() == MIXTURE for name in formula.variables)


def has_mixture(
    formulas: Mapping[str, Formula], axes: Mapping[str, Axis], choices: Choices
) -> bool:
    """Whether a formula names h2, and no table has such a column."""
    if not any(map(names_mixture, formulas.values())):
        return False
    for name, axis in axes.items():
        if column := match_column(MIXTURE, axis.frame.columns):
            choices.note(
                f"{column} is a covariate of the {name}s, so the formulas use that and fit no "
                "mixture. To fit one, rename it."
            )
            return False
    return True


def require_main_effect(name: str, formula: Formula) -> None:
    alone = [term[0] for term in formula.terms if len(term) == 1]
    if not any(x.kind in ("variable", "factor") and x.label.casefold() == MIXTURE for x in alone):
        problem = f"{MIXTURE} has no main effect, so nothing tells its two levels apart."
        remedy = f'Add it as a term of its own, as in "~ {MIXTURE} * sex".'
        raise refusal(f"[model] {name}", problem, remedy)


def with_order(predictor: Predictor, choices: Choices) -> Predictor:
    """Truncate its prior, so that level 2 has the larger value."""
    if predictor.coefficients is None:
        return replace(predictor, baseline=_ordered(predictor.baseline, Order(0, 1), choices))
    labels = [label.casefold() for label in predictor.coefficients.labels]
    order = Order(None, labels.index(_EFFECT))
    return replace(predictor, coefficients=_ordered(predictor.coefficients, order, choices))


def with_contrasts(predictor: Predictor) -> Predictor:
    """Of one that uses the mixture, after another has ordered it."""
    baseline, coefficients = predictor.baseline, predictor.coefficients
    if coefficients is None:
        contrast = Contrast(1, (baseline.name, 0), is_difference=False)
        return replace(predictor, baseline=replace(baseline, contrasts=(contrast,)))
    products = [frozenset(label.casefold().split(":")) for label in coefficients.labels]
    places = {product: (coefficients.name, at) for at, product in enumerate(products)}
    places[frozenset()] = baseline.name, 0
    contrasts = tuple(
        Contrast(at, places[product - {_EFFECT}], is_difference=True)
        for at, product in enumerate(products)
        if _EFFECT in product and product - {_EFFECT} in places
    )
    return replace(predictor, coefficients=replace(coefficients, contrasts=contrasts))


def _ordered(parameter: Parameter, order: Order, choices: Choices) -> Parameter:
    """Each prior is cut to what the other's support allows. `Layout` does the rest."""
    parameter = replace(parameter, order=order)
    (lower, upper), text = parameter.ordered_priors, parameter.order_text
    if (chance := lower.chance_below(upper)) < LEAST_MASS:
        problem = (
            f"The levels of {MIXTURE} are ordered so that {text}, and the priors give that "
            f"{'next to ' * (chance > 0)}no chance."
        )
        raise refusal(f"[priors] {parameter.name}", problem, "Give level 2 the larger value.")
    choices.tell(
        f"{MIXTURE} divides the animals into two classes that are never recorded, in such an "
        f"order that {text}."
    )
    priors = list(parameter.priors)
    priors[order.upper] = upper.cut_off(lower.bounds[0], math.inf)
    if order.lower is not None:
        priors[order.lower] = lower.cut_off(-math.inf, upper.bounds[1])
    return replace(parameter, priors=tuple(priors))
