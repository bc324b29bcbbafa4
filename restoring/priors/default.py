"""The image priors that have names, and those of them that are tried unless others are asked for."""

from ...models import psd
from ..solution import ImagePrior
from .envelope import Envelope
from .log_normal import LogNormal
from .patches import Patches
from .points import Points
from .sparse import Sparse
from .spikes import Spikes
from .square_root import SquareRoot
from .stationary import Stationary
from .total_variation import TotalVariation


def default_priors() -> dict[str, ImagePrior]:
    """The candidates by name."""
    priors = Stationary(), Patches(), TotalVariation(), Envelope(), Points()
    return {prior.name: prior for prior in priors}


def named_priors() -> dict[str, ImagePrior]:
    """Those, the ones for hazy stacks and band-pass kernels, and two that the envelope and points surpass."""
    others = SquareRoot(), LogNormal(psd.matern()), Sparse(), Spikes()
    return default_priors() | {prior.name: prior for prior in others}
