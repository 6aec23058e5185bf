"""What problems of plots and of points share with those of traps, though no animal is marked."""

from typing import ClassVar, Literal

import numpy as np

from jscr.data import Survey
from jscr.problem.problem import Classes
from jscr.space import Coordinates


class Unmarked:
    survey: Survey

    marks: ClassVar[Literal["none"]] = "none"
    marked_slots: ClassVar[int] = 0
    marking: ClassVar[None] = None
    shares_slots: ClassVar[bool] = False
    classes: ClassVar[Classes] = Classes((), np.zeros((1, 0), int), np.zeros((0, 1), bool))

    @property
    def coordinates(self) -> Coordinates:
        return self.survey.coordinates
