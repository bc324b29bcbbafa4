"""The image priors that have names, and those of them that are tried unless others are asked for."""

from ...models import psd
from ..solution import ImagePrior
from .envelope import Envelope
from .log_normal import LogNormal
from .patches import Patches
from .points import Points
from .sparse import Sparse
from .square_root import SquareRoot
from .stationary import Stationary
from .total_variation import TotalVariation


def default_priors() -> dict[str, ImagePrior]:
    """The candidates by name."""
    priors = Stationary(), Patches(), TotalVariation(), Envelope(), Points()
    return {prior.name: prior for prior in priors}


def named_priors() -> dict[str, ImagePrior]:
    """Those, the one for hazy stacks, and two whose scenes the envelope and the points serve better."""
    others = SquareRoot(), LogNormal(psd.matern()), Sparse()
    return default_priors() | {prior.name: prior for prior in others}
