"""PSD shapes, the NumPyro model, the zoos and simulation."""

from . import psd
from .candidate import Candidate
from .distribution import StationaryGaussian, StationaryStudent
from .frame import Frame
from .precision import GammaPrior
from .running import ModelError
from .simulation import Simulation, simulate
from .zoo import Model, adaptive_zoo, heavy_tailed, paper_zoo, zoo

__all__ = [
    "Candidate",
    "Frame",
    "GammaPrior",
    "Model",
    "ModelError",
    "Simulation",
    "StationaryGaussian",
    "StationaryStudent",
    "adaptive_zoo",
    "heavy_tailed",
    "paper_zoo",
    "psd",
    "simulate",
    "zoo",
]
