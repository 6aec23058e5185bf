"""The numbers of animals in `[truth]`, and the bounds that must hold them."""

from dataclasses import dataclass

from jscr.config import Config
from jscr.config.sections import SurveyDesign, Truth
from jscr.faults import Faults

_MARGIN = 4  # of a bound that is chosen, over the true number
_MIN_UNMARKED_SLOTS, _MIN_MARKED_SLOTS = 200, 20
_MAX_ANIMALS = 50_000_000


@dataclass(frozen=True)
class Sizes:
    """A number of animals that is None is drawn with its psi."""

    marks: str
    N: int | None
    m: int | None  # also None where every animal is identified
    collared: int
    M: int
    max_marked: int  # 0 unless the number of marks is unknown
    by_place: bool = False  # animals are marked by where they live, so m is a matter of chance

    @property
    def most_animals(self) -> int:
        return self.M if self.N is None else self.N

    @property
    def most_marked(self) -> int:
        if self.marks == "all" or self.by_place:
            return self.most_animals
        return self.max_marked if self.m is None else self.m

    @property
    def drawn_with(self) -> tuple[str, ...]:
        """The inclusion probabilities that have a true value."""
        marked = self.marks == "unknown" and self.m is None and not self.by_place
        return ("psi",) * (self.N is None) + ("psi_marked",) * marked


def read_sizes(config: Config, marks: str, area: float | None, faults: Faults) -> Sizes:
    """`area` is the state space's, in the unit of D; None where the space is in doubt."""
    given, model = (config.truth or Truth()).values, config.model
    size, marked = _whole(given, "N", faults), _whole(given, "m", faults)
    if given.get("D", 0) < 0:
        faults.add("[truth] D", f"It is {given['D']:g}.", "Give a density of 0 or more.")
    elif "D" in given and size is None and area is not None:
        size = round(min(given["D"] * area, 2.0 * _MAX_ANIMALS))
    _check_sources(config, marks, faults)
    marked = {"none": 0, "all": None}.get(marks, marked)
    max_marked, collared = 0, (config.design or SurveyDesign()).collared
    if config.way_of_marking != "random" and marks in ("known", "unknown"):
        bound = model.M or max(_MARGIN * (size or 0), _MIN_UNMARKED_SLOTS)
        if marks == "unknown":
            max_marked = model.max_marked or (bound if size is None else size)
        sizes = Sizes(marks, size, None, collared, bound, max_marked, by_place=True)
        _check_order(sizes, "[truth] N" if "N" in given else "[truth] D", faults)
        return sizes
    if marks == "unknown":
        max_marked = model.max_marked or max(_MARGIN * (marked or 0), _MIN_MARKED_SLOTS)
    free = max(_MARGIN * ((size or 0) - (marked or 0)), _MIN_UNMARKED_SLOTS)
    bound = model.M or (max_marked or marked or 0) + free
    sizes = Sizes(marks, size, marked, collared, bound, max_marked)
    _check_order(sizes, "[truth] N" if "N" in given else "[truth] D", faults)
    return sizes


def _whole(given: dict[str, float], name: str, faults: Faults) -> int | None:
    if (value := given.get(name)) is None:
        return None
    if value >= 0 and value == int(value):
        return int(value)
    faults.add(f"[truth] {name}", f"It is {value:g}.", "Give a whole number, 0 or more.")
    return None


def _check_sources(config: Config, marks: str, faults: Faults) -> None:
    """Each number of animals is given in one way, or can be drawn."""
    truth = config.truth or Truth()
    given = truth.values

    def check(names: tuple[str, ...], bound: str) -> None:
        number, psi = names[0], names[-1]
        found = [name for name in names if name in given]
        is_fixed = isinstance(config.priors.get(psi), int | float)
        if len(found) > 1:
            problem = f"It has {' and '.join(found)}, and each would settle {number}."
            faults.add("[truth]", problem, "Keep one of them.")
        elif not (found or truth.from_prior or is_fixed):
            remedy = f"Give {' or '.join(names)}, or set from_prior = true."
            faults.add("[truth]", f"There is no value for {number}.", remedy)
        elif found in ([], [psi]) and getattr(config.model, bound) is None:
            problem = f"{number} is drawn with {psi}, and nothing says from how many slots."
            faults.add(f"[model] {bound}", problem, f"Give {bound}, or [truth] {number}.")

    check(("N", "D", "psi"), "M")
    if config.way_of_marking != "random":
        for name in {"m", "psi_marked"} & set(given):
            problem = "Animals are marked by where they live, so their number is left to chance."
            faults.add(f"[truth] {name}", problem, "Remove it.")
    elif marks == "unknown":
        check(("m", "psi_marked"), "max_marked")
    elif marks == "known" and "m" not in given:
        problem = 'There is no value for m, which has no prior with marks = "known".'
        faults.add("[truth]", problem, "Give m, the number of marked animals.")
    elif marks != "known" and given.get("m"):
        problem = f'With marks = "{marks}", there is no number of marked animals to give.'
        faults.add("[truth] m", problem, 'Remove it, or set marks to "known" or "unknown".')


def _check_order(sizes: Sizes, source: str, faults: Faults) -> None:
    size, marked, collared, max_marked = sizes.N, sizes.m, sizes.collared, sizes.max_marked
    if sizes.by_place and 0 < max_marked < sizes.most_marked:
        problem = f"It is {max_marked:,}, and any of {sizes.most_marked:,} animals may be marked."
        faults.add("[model] max_marked", problem, "Raise it, or leave it out.")
    max_marked *= not sizes.by_place  # it then sets no slots apart
    if sizes.most_animals > _MAX_ANIMALS:
        problem = f"More than {_MAX_ANIMALS:,} animals cannot be simulated."
        faults.add("[model] M" if size is None else source, problem, "Lower it.")
    if size is not None and marked is not None and marked > size:
        problem = f"It is {marked:,}, and N, which includes the marked animals, is {size:,}."
        faults.add("[truth] m", problem, "Lower m, or raise N.")
    if size is not None and marked is None and max_marked > size:
        problem = f"N is {size:,}, and as many as max_marked = {max_marked:,} may be drawn for m."
        faults.add(source, problem, "Give m as well, or lower max_marked.")
    if max_marked and marked is not None and marked > max_marked:
        problem = f"It is {marked:,}, above max_marked = {max_marked:,}."
        faults.add("[truth] m", problem, "Lower m, or raise [model] max_marked.")
    unmarked = (size or 0) - (collared if marked is None else marked)
    if size is not None and size > sizes.M:
        problem = f"N is {size:,}, above M = {sizes.M:,}."
        faults.add(source, problem, "Raise [model] M, or leave it out.")
    elif size is not None and max_marked and unmarked > (free := sizes.M - max_marked):
        problem = f"There are up to {unmarked:,} unmarked animals, and M - max_marked is {free:,}."
        faults.add(source, problem, "Raise [model] M, or leave it out.")
    is_settled = sizes.marks != "none" and (sizes.marks != "known" or marked is not None)
    if is_settled and collared > sizes.most_marked:
        problem = f"It is {collared:,}, and at most {sizes.most_marked:,} animals are marked."
        faults.add("[design] collared", problem, "Collar fewer, or mark more.")
