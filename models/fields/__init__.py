"""Image priors that live on pixels, as NumPyro distributions, and the model that each is part of."""

from .envelope import EnvelopeField
from .field import Field, FieldModel
from .gaussian import GaussianField
from .log_normal import LogNormalField
from .points import PointsField
from .sparse import SparseField
from .square_root import SquareRootField
from .total_variation import TotalVariationField

__all__ = [
    "EnvelopeField",
    "Field",
    "FieldModel",
    "GaussianField",
    "LogNormalField",
    "PointsField",
    "SparseField",
    "SquareRootField",
    "TotalVariationField",
]
