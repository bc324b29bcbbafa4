"""How hard the solvers work: their tolerances and budgets, as one value."""

import math
from dataclasses import dataclass, replace

#: A large stack, and a solve that is only scored, stop a search at this gain, which costs under 0.1 dB.
_LOOSE_GAIN = 6e-3
#: A solve that is only scored gets this share of the steps.
_SCORING_STEPS = 0.2


@dataclass(frozen=True)
class Accuracy:
    """The defaults leave errors far below the error bars."""

    #: The padding must hold the blur, and room for opposite edges to forget each other. This share of the
    #: lesser of the two comes on top of the greater.
    spare_padding: float = 1.0
    #: The rounds in which a model's posterior is explored, and the most Wiener filters that stand for it.
    rounds: int = 12
    filters: int = 48
    #: The error that a solve for hidden samples may leave for each datum, in posterior variances.
    slack: float = 0.0
    #: The fewest and the most draws for what edges and gaps add to the variance. They are pooled along each
    #: edge, up to this many samples from a corner or a gap.
    edge_draws: tuple[int, int] = (24, 400)
    edge_reach: int = 24
    #: A search for a mode ends when its last steps gain under this many nats per pixel, which moves the image
    #: by about 2 % of its error bars. Below `few_pixels` digits are cheap, and the gain falls in proportion.
    gain: float = 2e-4
    few_pixels: int = 5000
    #: The most steps of a search, and the most stages of one that has several.
    steps: float = 1000
    stages: int = 2
    #: The most draws for error bars that are pooled over neighbours, and a factor on the width of that.
    pooled_draws: int = 200
    pooling: float = 1.0
    #: Whether float32 is used where it rounds far below the noise.
    single: bool = False
    #: Whether there is time for groups of similar patches, and for priors that take hundreds of steps.
    slow_priors: bool = True
    #: The samples of the part on which tiled data are fitted, and of the largest frame that is kept whole.
    part_samples: int = 1 << 20
    whole_samples: float = math.inf
    #: The number of tiles or frames that share the work which error bars may take.
    peers: int = 1

    def negligible(self, pixels: int) -> float:
        """The nats that a search may leave to be gained."""
        return self.gain * pixels * min(pixels / self.few_pixels, 1.0)

    def for_scoring(self) -> "Accuracy":
        """What will do for a result that is only scored."""
        return replace(self, gain=_LOOSE_GAIN, few_pixels=1, steps=_SCORING_STEPS * self.steps, stages=1)


FULL = Accuracy()
#: This loses a tenth of a dB or two, of which the slack costs about 0.01.
LARGE_STACK = Accuracy(
    spare_padding=0.0,
    rounds=1,
    filters=1,
    slack=5e-3,
    edge_draws=(8, 8),
    edge_reach=1,
    gain=_LOOSE_GAIN,
    few_pixels=1,
    steps=FULL.steps / 3,
    pooled_draws=4,
    pooling=2.0,
    single=True,
    slow_priors=False,
    part_samples=1 << 17,
    whole_samples=1 << 20,
)
