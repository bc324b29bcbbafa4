"""Restoring stars or beads on extended light."""

from ...imaging.progress import Progress
from ..points.search import search
from ..problem import Problem
from ..solution import ImagePrior, Solution
from .envelope import Envelope


class Points(Envelope):
    """Unless it is `known` that the scene has points, some source must show itself to be one."""

    name, has_points = "points", True

    def __init__(self, known: bool = False) -> None:
        self.known = known

    def signature(self) -> str:
        return f"{self.name} {self.known}"

    def settled(self, solution: Solution) -> ImagePrior:
        return Points(not solution.is_void)

    def restore(self, problem: Problem, progress: Progress) -> Solution:
        return search(problem, self.known, progress)
