"""The model's formulas, turned into classes of animal, predictors and a density surface."""

from collections.abc import Mapping, Sequence

from jscr.config import Config
from jscr.data import Place, Places, Survey
from jscr.faults import Faults
from jscr.formula import Formula, match_column, parse
from jscr.problem.choices import Choices
from jscr.problem.classes import build_classes, class_frame, individual_levels
from jscr.problem.covariates import Axis, check_factor, find_variables, fit_formula, survey_axes
from jscr.problem.observation import baseline_name
from jscr.problem.predictors import build_predictor
from jscr.problem.priors import PriorBook
from jscr.problem.problem import Classes, Density, Predictor
from jscr.space import StateSpace, quadrature

FORMULA_KEYS = ("density", "sigma", "lam0", "p0", "c")


def parse_formulas(config: Config, faults: Faults) -> dict[str, Formula]:
    """Those that can be read. An absent one is `~ 1`."""
    formulas = {}
    for name in FORMULA_KEYS:
        with faults.gather():
            text = getattr(config.model, name)
            formulas[name] = parse("~ 1" if text is None else text, f"[model] {name}")
    return formulas


def build_detection(
    config: Config,
    formulas: Mapping[str, Formula],
    survey: Survey,
    places: Places,
    priors: PriorBook,
    choices: Choices,
    faults: Faults,
) -> tuple[Classes | None, dict[str, Predictor]]:
    """The classes, and a predictor for each detection parameter whose formula is sound."""
    names = ["sigma", baseline_name(config), *["c"] * (survey.unidentified is not None)]
    axes = survey_axes(config, survey, places)
    animals = axes["individual"]
    declared = config.design.factors if config.design else {}
    used: dict[str, Mapping[str, Sequence[str]]] = {}
    levels: dict[str, tuple[str, ...]] = {}
    for name in filter(formulas.__contains__, names):
        with faults.gather():
            formula = formulas[name]
            found = find_variables(formula, name, axes)
            for column in found["individual"]:
                source = f"[model] {name}"
                levels[column] = individual_levels(animals, column, formula, source, declared)
            used[name] = found
    classes, predictors = None, {}
    with faults.gather():
        classes = build_classes(dict(sorted(levels.items())), animals, priors, choices)
        by_class = {**axes, "individual": Axis(class_frame(classes), Place("classes"))}
        for name, columns in used.items():
            with faults.gather():
                predictors[name] = build_predictor(name, formulas[name], columns, by_class, priors)
    return classes, predictors


def build_density(
    formula: Formula, space: StateSpace, source: str, priors: PriorBook
) -> Density | None:
    """`source` is the name of the pixels' table."""
    if not formula.terms:
        return None
    rule = quadrature(space, smooth=False)
    frame = space.covariates_at(rule.points, rule.pixel)
    place, faults = Place(source, space.rows), Faults()
    for variable in formula.variables:
        if column := match_column(variable, frame.columns):
            check_factor(frame[column], formula, place, faults)
    faults.raise_any()
    design = fit_formula(formula, "density", frame, place, rule.weights)
    matrix = design.matrix(frame)
    return Density(design, priors.coefficients("density", design.columns, matrix, rule.weights))
