"""Drawing data from a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..imaging.arrays import finite_number, positive_number, whole_number
from .candidate import Candidate
from .distribution import Stationary
from .frame import Frame
from .precision import GAMMAS
from .zoo import Model


@dataclass(frozen=True)
class Simulation:
    """A draw of ``observed = blurred + noise``, where ``blurred = H image``, periodic at its edges."""

    observed: np.ndarray
    image: np.ndarray
    blurred: np.ndarray
    #: The values of the shape and blur parameters, whether given or drawn.
    parameters: dict[str, Any]

    @property
    def noise(self) -> np.ndarray:
        return self.observed - self.blurred


def simulate(
    model: Model,
    shape: tuple[int, ...] | int,
    psf: Any,
    *,
    gamma_x: float = 6.0,
    gamma_e: float = 4.0,
    seed: int = 0,
    **parameters: float,
) -> Simulation:
    """Draw ``x`` and ``y = Hx + e`` from a model, given its precisions.

    Parameters
    ----------
    model
        A model function, such as a value of `paper_zoo`.
    shape
        The image's shape.
    psf
        A kernel array, or a blur from `deconvzoo.psf`.
    gamma_x, gamma_e
        The precisions of image and noise; the defaults are the paper's. A model that fixes one, or computes
        it from its parameters, keeps its own.
    seed
        The same seed gives the same draw.
    **parameters
        Values for learned parameters. Those left out are drawn from their priors.

    Returns
    -------
    Simulation
        With ``.observed``, ``.image``, ``.blurred``, ``.noise`` and ``.parameters``.
    """
    frame = Frame(shape, psf)
    grid, rng = frame.grid, np.random.default_rng(whole_number(seed, "seed", 0))
    candidate = Candidate(getattr(model, "__name__", "model"), model, frame.psf, grid)
    if unknown := set(parameters) - set(candidate.priors):
        raise ValueError(f"the model has no parameter {sorted(unknown)}: it has {list(candidate.priors)}")
    if needy := [name for name in candidate.structure.using_data if name not in GAMMAS]:
        raise candidate.refusal(f"{needy[0]!r} is computed from the data, which a simulation does not have")
    chosen = {"gamma_x": positive_number(gamma_x, "gamma_x"), "gamma_e": positive_number(gamma_e, "gamma_e")}
    chosen |= {name: np.vectorize(finite_number)(value, name) for name, value in parameters.items()}
    values = candidate.parameters.draw(rng, chosen)
    trace = candidate.trace(grid.nu, chosen | values)

    def drawn(field: Stationary, log_psd: np.ndarray) -> np.ndarray:
        df = float(field.df)
        white = rng.standard_t(df, grid.shape) if df < np.inf else rng.standard_normal(grid.shape)
        return grid.filter(white, np.exp(0.5 * log_psd) / np.sqrt(float(field.precision)))

    image, noise = map(drawn, [trace[name]["fn"] for name in GAMMAS.values()], candidate.on_grid(values))
    blurred = grid.filter(image, frame.psf.at(values).on(grid))
    return Simulation(blurred + noise, image, blurred, values)
