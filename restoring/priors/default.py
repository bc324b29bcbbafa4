"""The image priors that are tried unless others are asked for."""

from ...models import psd
from ..solution import ImagePrior
from .log_normal import LogNormal
from .patches import Patches
from .sparse import Sparse
from .stationary import Stationary
from .total_variation import TotalVariation


def default_priors() -> dict[str, ImagePrior]:
    """The candidates by name."""
    priors = Stationary(), Patches(), TotalVariation(), LogNormal(psd.matern()), Sparse()
    return {prior.name: prior for prior in priors}
