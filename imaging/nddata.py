"""What astropy's ``NDData`` and ``CCDData`` carry beside their values, read without importing astropy."""

from typing import Any

import numpy as np

from .arrays import numeric_array

#: The power of the standard deviation that each kind of uncertainty holds.
_POWERS = {"std": 1, "var": 2, "ivar": -2}


def is_nddata(image: Any) -> bool:
    return all(hasattr(type(image), name) for name in ("data", "mask", "uncertainty", "unit"))


def variance_of(image: Any) -> np.ndarray | None:
    """The variance that `image` brings along, in the square of its unit."""
    if not is_nddata(image) or (uncertainty := image.uncertainty) is None:
        return None
    if (power := _POWERS.get(uncertainty.uncertainty_type)) is None:
        raise ValueError(
            f"the image's uncertainty is of type {uncertainty.uncertainty_type!r}: make it a"
            " StdDevUncertainty, VarianceUncertainty or InverseVariance, or pass variance="
        )
    values = numeric_array(uncertainty.array, "the image's uncertainty")
    if image.unit is not None and uncertainty.unit is not None:
        values *= uncertainty.unit.to(image.unit**power)
    with np.errstate(divide="ignore"):
        return values ** (2 / power)
