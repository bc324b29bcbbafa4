"""The plain data that a file holds. Results turn themselves into these records and back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..evidence.predictive import PredictiveCheck
from ..evidence.terms import Terms
from ..imaging import Blur, Finding
from ..inference import ImagePosterior
from ..restoring.haze.veil import Veil
from ..restoring.outcome import Outcome
from ..restoring.preparation import Facts
from ..restoring.scene import Scene
from ..restoring.tiles.tiling import Tiling


@dataclass(eq=False)
class ModelSummary:
    """What every comparison finds for a candidate."""

    name: str
    #: The names of the candidate's ``"blur"``, ``"image"`` PSD and ``"noise"`` PSD.
    parts: dict[str, str]
    log_evidence: float
    error: float
    probability: float
    #: Posterior medians of the gammas, in the data's units, and of the learned parameters.
    parameters: dict[str, Any]
    flags: tuple[str, ...]
    #: The blur, with any learned parameters at their most probable values.
    psf: Blur
    #: Posterior draws by name, (chain, draw); empty if the method ran no chains.
    draws: dict[str, np.ndarray] = field(repr=False)
    #: Chib's estimate against the number of draws, or None.
    running: pd.Series | None = field(repr=False)
    #: The log evidence by quadrature, to hold `running` against.
    reference: float = field(repr=False)


@dataclass(eq=False)
class ModelRecord(ModelSummary):
    """One candidate, with its spectrum, check and pointwise likelihood if they had been computed."""

    spectrum: pd.DataFrame | None = None
    predictive: PredictiveCheck | None = None
    terms: Terms | None = None


class ComparisonRecord(NamedTuple):
    """A comparison, with its `models` best first."""

    table: pd.DataFrame
    models: list[ModelRecord]
    settings: dict[str, Any]
    findings: list[Finding]
    log_prior: pd.Series


class ExposureRecord(NamedTuple):
    """One exposure of tiled data. The lists have an entry for each group of channels."""

    #: ``"variance"`` and ``"background"``, if they were given; and for all but the first, ``"observed"``.
    maps: dict[str, np.ndarray]
    facts: list[Facts]
    blurs: list[Blur | None]


class TilesRecord(NamedTuple):
    """What it takes to solve the tiles again. The lists have an entry for each group of channels."""

    tiling: Tiling
    time_axis: int | None
    #: The group of each channel.
    groups: tuple[int, ...]
    exposures: list[ExposureRecord]
    set_aside: np.ndarray
    #: The kind of each image prior, by its name.
    priors: list[dict[str, str]]
    #: The extended light and the points of all tiles, if there are points.
    scene: Scene | None = None
    #: The haze by group and frame, if there is any.
    veils: dict[tuple[int, int], Veil] | None = None


class RestorationRecord(NamedTuple):
    """A restoration, with a posterior and a comparison for each channel."""

    observed: np.ndarray
    #: ``"mean"``, and ``"std"`` and ``"residual"`` if they had been computed.
    images: dict[str, np.ndarray]
    noise_std: float | np.ndarray
    posteriors: list[ImagePosterior]
    comparisons: list[ComparisonRecord]
    channel_axis: int | None
    findings: list[Finding]
    #: None in a file from before there were image priors, which holds the stationary result.
    outcomes: list[Outcome] | None
    #: If the data were tiled, the posteriors and outcomes are those of the parts that were fitted.
    tiles: TilesRecord | None = None
