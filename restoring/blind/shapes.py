"""Whether an image shows a kernel of free shape, or a Gaussian one.

Any blur predicts a soft scene better than none does. So a free kernel must also explain the spectrum better
than any bell, and a bell must leave edges or points once it is undone.
"""

import functools

import numpy as np
import scipy

from ...imaging import Blur, Finding, psf
from ...imaging.psf.blur import Kernel
from ...imaging.psf.free import Learned, unsure
from .envelope import Envelope
from .free_kernel import free_kernel, kernel_errors
from .held_out import HeldOut, gain
from .search import lowest

#: A sharp scene is itself as soft as one of these Gaussians would make it.
_SOFTNESS = (0.1, 0.45, 0.6, 0.8)
#: A blur must lower the held-out error of no blur by this share. The softness of sharp pictures stays under
#: the second.
_OVER_NONE, _PLAINLY = 0.1, 0.2
#: A kernel has a shape if its rivals misfit the spectrum this many times as much, by more nats than it has
#: samples; or if their held-out errors are larger by the second share, as among points.
_OVER_RIVALS, _HELD_OUT = 1.3, 0.25
#: The softness of sharp pictures is spread over up to 8 samples. A blur has more than this many.
_SAMPLES = 10.0
#: For the same reason, a Gaussian is a blur from this deviation. The search has the next start and step.
_LEAST_BELL, _USUAL_BELL, _STEP = 0.9, 1.8, 0.35
#: Edges and the spectrum must agree within this on the logarithm of its deviation, and are good to the next.
_AGREED, _BELL_ERROR = 0.25, 0.06
#: From fewer samples than this, a kernel often loses several decibels to the true one.
_ENOUGH = 150**2
#: A scene has edges or points if a prior of those surely lowers a Wiener filter's error by this share.
_EDGES = 0.15


class Shapes:
    """The free kernel of `values`, which are NaN where missing and may have been `compressed`."""

    def __init__(self, values: np.ndarray, compressed: bool = False) -> None:
        self.kernel, self._part = free_kernel(values, compressed)
        self._compressed, self._ndim = compressed, values.ndim
        self._data = HeldOut(self._part, self.kernel.shape)
        self._spectrum = Envelope(self._part, self.kernel.shape)
        self._errors = self._data.suit(self.kernel)
        self._unblurred = self._data.least(np.ones((1,) * values.ndim))

    @functools.cached_property
    def blur(self) -> Blur:
        """The kernel, with its errors."""
        return unsure(Learned(self.kernel), kernel_errors(self._part, self.kernel, self._compressed))

    def findings(self) -> list[Finding]:
        """What is to be said if the kernel is used."""
        words = f"the data are few to learn {self.blur!r} from, so it may be wrong: look at the result"
        return [Finding("kernel_unsure", words, used=repr(self.blur))] * (self._part.size < _ENOUGH)

    @property
    def is_blur(self) -> bool:
        """Whether the kernel predicts held-out data better than no blur does."""
        return gain(self._unblurred, self._errors)[0] > _OVER_NONE

    @property
    def is_plain(self) -> bool:
        """Whether it is too wide for a sharp picture, or predicts better than the kernel of any would."""
        return not self.is_slight or gain(self._unblurred, self._errors)[0] > _PLAINLY

    @property
    def is_slight(self) -> bool:
        """Whether most of its light is in a core as narrow as a sharp picture's."""
        return bool(1 / np.sum(self.kernel**2) < _SAMPLES ** (self._ndim / 2))

    @property
    def is_soft(self) -> bool:
        """Whether the data are softer than a sharp picture, whatever the cause."""
        return self.is_blur and not self.is_slight

    def _bell(self, log: float) -> np.ndarray:
        return np.asarray(psf.gaussian(np.exp(log)).kernel(self._ndim))

    @functools.cached_property
    def _bells(self) -> tuple[float, float]:
        """The logarithms of the deviations that held-out data and the spectrum ask for."""
        held = lowest(lambda log: self._data.least(self._bell(log)).sum(), np.log(_USUAL_BELL), _STEP)
        return held, lowest(lambda log: self._spectrum.misfit(Kernel(self._bell(log))), held, _STEP / 2)

    def _misfit(self, kernel: np.ndarray) -> float:
        softened = (scipy.signal.convolve(kernel, self._bell(np.log(soft))) for soft in _SOFTNESS)
        return min(self._spectrum.misfit(Kernel(one)) for one in softened)

    def beats(self, *rivals: Blur) -> bool:
        """Whether the kernel has a shape that neither a Gaussian nor any of the `rivals` has."""
        if not self.is_blur:
            return False
        others = [np.asarray(one.kernel(self._ndim)) for one in rivals]
        own, best = self._misfit(self.kernel), min(map(self._misfit, [self._bell(self._bells[1]), *others]))
        if best > max(_OVER_RIVALS * own, own + np.count_nonzero(self.kernel)):
            return True
        errors = (self._data.least(one) for one in [self._bell(self._bells[0]), *others])
        return all(gain(one, self._errors)[0] > _HELD_OUT for one in errors)

    def gaussian(self) -> Blur | None:
        """The Gaussian blur that edges or points show, if they show one."""
        if min(self._bells) < np.log(_LEAST_BELL):
            return None
        errors = self._data.suit(kernel := self._bell(log := float(np.mean(self._bells))))
        apart = float(np.ptp(self._bells))
        share, error = gain(self._data.linear(kernel), errors)
        if (apart > _AGREED and not self._data.has_points) or share - 2 * error < _EDGES:
            return None
        places = np.indices(kernel.shape) - kernel.shape[0] // 2
        widening = kernel * (np.sum(places**2, axis=0) / np.exp(2 * log) - self._ndim)
        return unsure(psf.gaussian(float(np.exp(log))), [np.hypot(_BELL_ERROR, apart / 2) * widening])
