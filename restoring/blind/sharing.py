"""The colours of one picture were shaken together, so their kernel is learned once, from their sum."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..measurement import filled

#: Channels show one scene if their detail has at least this correlation with that of the others.
_ALIKE = 0.5
#: Detail is what a Laplacian leaves after smoothing by this many samples, against noise.
_SMOOTHED = 2.0


def luminance(channels: Sequence[np.ndarray]) -> np.ndarray | None:
    """The mean of the channels, if they are several and show one scene."""
    if len(channels) < 2 or len({one.shape for one in channels}) > 1:
        return None
    if any(np.isnan(one).all() or np.isinf(one).any() for one in channels):
        return None
    unit = max(np.nanmax(np.abs(one)) for one in channels) or 1.0
    details = np.array([ndimage.gaussian_laplace(filled(one) / unit, _SMOOTHED).ravel() for one in channels])
    others = details.sum(axis=0) - details
    sizes = np.linalg.norm(details, axis=1) * np.linalg.norm(others, axis=1)
    return np.mean(channels, axis=0) if np.all(np.sum(details * others, axis=1) > _ALIKE * sizes) else None
