"""What is asked of the engine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..evidence.settings import Settings
from ..imaging.accuracy import FULL, Accuracy
from ..models import Model, adaptive_zoo
from .priors.default import default_priors
from .solution import ImagePrior


@dataclass(frozen=True)
class Task:
    """The checked arguments of `deconvolve` that say how to work.

    Parameters
    ----------
    adapt
        Whether to go beyond the stationary posterior of the `models`. Otherwise faults are only told of.
    tails
        Whether the `models` may have heavy tails, whose posterior needs whole data under one convolution.
    """

    settings: Settings = field(default_factory=Settings)
    models: Mapping[str, Model] = field(default_factory=adaptive_zoo)
    model_prior: Any = None
    priors: Mapping[str, ImagePrior] = field(default_factory=default_priors)
    adapt: bool = True
    check_psf: bool = True
    accuracy: Accuracy = FULL
    upsample: int = 1
    tails: bool = False
