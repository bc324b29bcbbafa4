"""The Gibbs kernel, running chains, and the posterior of the image."""

from .fit import Fit, FixedFit
from .image import ImagePosterior
from .kernel import Gibbs, GibbsState, collapsed
from .shaped_fit import ShapedFit

__all__ = ["Fit", "FixedFit", "Gibbs", "GibbsState", "ImagePosterior", "ShapedFit", "collapsed"]
