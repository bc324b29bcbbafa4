"""The Gibbs kernel, running chains, and the posterior of the image."""

from .fitting.fit import Fit, FixedFit
from .fitting.learned_fit import LearnedFit
from .gibbs.collapsed import collapsed
from .gibbs.kernel import Gibbs, GibbsState
from .image.posterior import ImagePosterior

#: The released name of `LearnedFit`.
ShapedFit = LearnedFit

__all__ = ["Fit", "FixedFit", "Gibbs", "GibbsState", "ImagePosterior", "LearnedFit", "ShapedFit", "collapsed"]
