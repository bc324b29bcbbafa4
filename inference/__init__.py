"""The Gibbs kernel, running chains, and the posterior of the image."""

from .fit import Fit, FixedFit, ShapedFit
from .image import ImagePosterior
from .kernel import Gibbs, GibbsState, collapsed

__all__ = ["Fit", "FixedFit", "Gibbs", "GibbsState", "ImagePosterior", "ShapedFit", "collapsed"]
