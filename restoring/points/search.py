"""Finding the points: sources of free width are added while the data call for them, and the narrow ones stay.

The search starts under added noise, which it lowers round by round. So the bright sources are in place before
the faint ones are looked for, and no round starts far from its solution.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...imaging.progress import Progress
from ...imaging.stamps import Stamps
from ...models.fields import FieldModel, PointsField
from ..priors.envelope import ROUNDS, Light, brightest, in_scene_units
from ..priors.positive import is_diffuse
from ..priors.power_law import PowerLaw
from ..problem import Problem
from .judging import Widths, borne_out, merged, proposed, split
from .misfit import variance_about
from .solution import PointsSolution

#: The added noise starts at this share of the highest peak, and is cut by this factor in each round.
_FIRST_NOISE, _CUT = 0.05, 3.0
#: The most rounds in all, and without added noise. Each solve gets this share of the usual steps.
_MOST_ROUNDS, _LAST_ROUNDS, _SHARE = 16, 3, 0.3
#: A source stays in the search with this many deviations of its flux.
_KEPT = 3.0
#: Under very bright stars a new envelope can start its solve too far off to finish, and the next would follow
#: that. A round that ends at this many times the last one's energy is undone.
_ASTRAY = 2.0
#: The deviation of a number that is held.
_HELD = 1e-6


@dataclass(frozen=True, eq=False)
class _State:
    """The `sources` so far, the `light` under them, the data's `variance`, and the noise that is `added`."""

    problem: Problem
    stamps: Stamps
    light: Light
    sources: np.ndarray
    variance: np.ndarray
    added: float = 0.0

    @staticmethod
    def first(problem: Problem) -> "_State":
        """No sources, and light without an envelope that passes under every peak."""
        grid, data, image = problem.grid, problem.first, in_scene_units(problem)
        stamps, variance = (
            Stamps.under(grid, data.wiener.transfer),
            np.broadcast_to(data.deviation**2, image.shape),
        )
        smooth = ndimage.gaussian_filter(image, np.sqrt(stamps.variances) / 2)
        under = ndimage.grey_opening(smooth, 2 * np.ceil(2.5 * np.sqrt(stamps.variances)).astype(int) + 1)
        law = PowerLaw.of(under.var() + variance.min() / 100, grid, problem.axes)
        light = Light(grid.extended(under), np.ones(grid.shape), 0.0, np.sqrt(variance.min()), law)
        added = _FIRST_NOISE * data.passed * np.max(smooth - under)
        return _State(problem, stamps, light, np.zeros((0, image.ndim + 2)), variance, added)

    def start(self, widths: bool, places: bool = True) -> PointsSolution:
        """The sources' `widths` and `places` are free, or else held."""
        problem, spreads = (
            self.problem.reweighted(self.variance + self.added**2),
            np.empty(self.sources.shape),
        )
        # Without this prior, a source that the data hardly see could take any flux.
        spreads[:, 0] = brightest(problem)
        spreads[:, 1:-1], spreads[:, -1] = (
            np.sqrt(self.stamps.variances) if places else _HELD,
            1.0 if widths else _HELD,
        )
        field = PointsField.of(self.light.field(problem), self.stamps, self.sources, spreads)
        return PointsSolution(problem, FieldModel(field), field.joined(self.light.z, self.sources))

    def solved(self, widths: bool, places: bool = True) -> PointsSolution:
        return self.start(widths, places).climbed(
            iter, _SHARE if widths else 1.0, self.problem.accuracy.for_scoring()
        )

    def as_light(self, sources: np.ndarray) -> np.ndarray:
        """The `sources` on the grid, at least a pixel wide, so that a smooth field can hold them."""
        least = 1 / self.stamps.variances.max()
        return self.stamps.drawn(np.column_stack([sources[:, :-1], sources[:, -1].clip(least)]))

    def taught(
        self, solution: PointsSolution, kept: np.ndarray, points: np.ndarray, light: Light
    ) -> "_State":
        """With this `light`, the `solution`'s sources that are `kept`, and the misfit around its `points`."""
        variance = variance_about(solution, kept & points, self.added**2)
        sources = merged(solution.sources[kept], self.stamps.variances)
        added = self.added / _CUT * bool(self.added**2 > 2 * np.median(variance))
        return _State(self.problem, self.stamps, light, sources, variance, added)


def _grown(problem: Problem, known: bool, progress: Progress) -> tuple[_State, PointsSolution]:
    """All the sources that the data call for, on stationary light."""
    state, tried, last = _State.first(problem), set[tuple[float, ...]](), 0
    solution = state.solved(True)
    widths = Widths.of(solution)
    for turn in progress(range(_MOST_ROUNDS)):
        new = [row for row in proposed(solution, not turn) if tuple(row[1:]) not in tried]
        # Among points, a source that is a little wide may be a pair. That is tried once for each.
        places = [(*np.rint(row[1:-1] / 2), 1.0) for row in solution.sources]
        pairs = (known or widths.show_points) & widths.a_little_wide
        pairs &= np.array([place not in tried for place in places], bool)
        tried |= {tuple(row[1:]) for row in new} | set(itertools.compress(places, pairs))
        if (last := last + (not state.added)) > _LAST_ROUNDS or (last and not (new or pairs.any())):
            break
        if new or pairs.any():
            state = replace(
                state, sources=np.vstack([solution.sources[~pairs], split(solution, pairs), *new])
            )
            solution = state.solved(True)
        widths = Widths.of(solution)
        if turn > (not is_diffuse(problem.first)) and not (known or widths.show_points):
            break
        light = state.light.taught(solution.light, follow=False, smooth=True)
        state = state.taught(solution, borne_out(solution, _KEPT), widths.narrow, light)
        solution = state.solved(True)
        widths = Widths.of(solution)
    return state, solution


def show_the_blur(problem: Problem) -> bool:
    """Whether much of the light above the ground is in sources that are images of the blur itself."""
    if is_diffuse(problem.first) or problem.first.passed <= 0:
        return False
    widths = Widths.of(solution := _grown(problem, False, iter)[1])
    fluxes = solution.sources[:, 0].clip(0)
    return bool(fluxes[widths.sure & (np.abs(widths.values) < 0.05)].sum() > fluxes.sum() / 3)


def search(problem: Problem, known: bool, progress: Progress) -> PointsSolution:
    """The points and the light. Unless points are `known` to be there, the sources' widths must show it."""
    state, solution = _grown(problem, known, progress)
    widths = Widths.of(solution)
    narrow = widths.likely & (known or widths.show_points)
    points, others = solution.sources[narrow], solution.sources[~narrow & (solution.sources[:, 0] > 0)]
    image = solution.light.image + state.as_light(others)
    points[:, -1] = widths.common
    state = replace(
        state, sources=points, light=Light.guessed(problem, image[problem.frame]).following(image), added=0.0
    )
    if not len(points) and problem.accuracy.stages == 1:
        return state.start(False)
    # Noise alone seldom reaches this many deviations anywhere.
    least = np.sqrt(2 * np.log(problem.grid.size)) + 0.5
    sound, limit = state, np.inf
    for turn in range(ROUNDS):
        # The new light may start far off. With the places held the problem is linear, and none can stray.
        solution = state.solved(False, places=turn > 0)
        if (energy := solution.energy(solution.z)[0]) > limit:
            return sound.start(False).climbed(progress)
        kept = borne_out(solution, least if turn else _KEPT)
        light = state.light.taught(solution.light, follow=False)
        state = state.taught(solution, kept, kept, light)
        if turn:
            sound, limit, light = state, _ASTRAY * energy, light.following(light.image)
        if len(lost := solution.sources[~kept & borne_out(solution, 1.0)]):  # they may still be light
            light = light.following(light.image + state.as_light(lost))
        state = replace(state, light=light)
    return state.start(False).climbed(progress)
