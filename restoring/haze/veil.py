"""One frame's haze, as it is kept."""

from typing import NamedTuple

import numpy as np
import scipy

from ...imaging.lazy import Box

#: A cubic spline forgets its ends within this many bins.
_KNOTS = 4


class Haze(NamedTuple):
    """What it takes to finish a restoration under the core of a PSF, which has a `share` of its light.

    The `pedestal` is the level of the darkest scene. It was taken off with the haze, and is put back.
    """

    share: float
    pedestal: float
    #: The optical axis.
    axis: int
    #: The factor by which the PSF's misfit raised the deviations of the binned data.
    doubt: float = 1.0


class Veil(NamedTuple):
    """The `light` that does not pass through the core, with the planes first, in bins of a `side`."""

    light: np.ndarray
    side: int
    haze: Haze

    def on(self, box: Box) -> np.ndarray:
        """That light at the data's samples."""
        spans = list(box)
        light = self.light[spans.pop(self.haze.axis)]
        places = [(np.arange(one.start, one.stop) + 0.5) / self.side - 0.5 for one in spans]
        near = [slice(max(round(one[0]) - _KNOTS, 0), round(one[-1]) + _KNOTS + 1) for one in places]
        light = light[:, near[0], near[1]]
        for axis in 2, 1:
            knots = near[axis - 1].start + np.arange(light.shape[axis])
            light = scipy.interpolate.make_interp_spline(knots, light, axis=axis)(places[axis - 1])
        return np.moveaxis(light, 0, self.haze.axis)
