"""Building the sites of a candidate with learned parameters.

Cells alone are good enough to find the mode, but their likelihood is off by many nats. An *anchor* is one
exact pass over all frequencies at a point near the mode. Around it only the *change* of the spectra is
taken as constant in each cell, which costs a small fraction of a nat. Under a taper, the power that leaks
in from far frequencies is held at the anchor's value.
"""

from collections.abc import Callable

import numpy as np

from ..models import Candidate
from .blur_response import BlurResponse, cell_response, exact_response
from .shaped import Pair, ShapedMarginal, Sites, Term, normalised
from .view import Cells, View

# Up to this many frequencies, one call for a batch of points beats a call on the grid for each.
_LISTED = 1 << 14


def _at_each_frequency(candidate: Candidate, used: np.ndarray) -> Callable[[np.ndarray], Pair]:
    grid = candidate.grid
    if len(used) <= _LISTED and candidate.pointwise:
        nu = grid.nu_at(
            grid.symmetric(np.arange(np.prod(grid.half_shape)).reshape(grid.half_shape)).ravel()[used]
        )
        return lambda points: candidate.at(nu, points)

    def log_psds(points: np.ndarray) -> Pair:
        pairs = [candidate.on_grid(candidate.parameters.at(point)) for point in points]
        image, noise = (np.array([pair[i].ravel()[used] for pair in pairs]) for i in (0, 1))
        return image, noise

    return log_psds


class _Partition:
    """Cells, or with None every frequency that has weight, behind one interface."""

    def __init__(self, candidate: Candidate, view: View, cells: Cells | None) -> None:
        self.weights, self.total = view.data.count, self._select if cells is None else cells.total
        if cells is None:
            self.used = np.flatnonzero(self.weights)
            self.log_psds = _at_each_frequency(candidate, self.used)
        else:
            self.log_psds = lambda points: candidate.at(cells.nu, points)
        self.count = self.total(self.weights) if cells is None else cells.count

    def _select(self, values: np.ndarray) -> np.ndarray:
        return values.ravel()[self.used]


def rough_marginal(candidate: Candidate, view: View, cells: Cells | None) -> ShapedMarginal:
    """The posterior with the spectra taken as constant in each cell, and the blur as known."""
    data, parts = view.data, _Partition(candidate, view, cells)
    gain = parts.total(data.count * view.smeared_gain) / parts.count
    # The image is best seen where the blur passes it, in every octave alike; the noise, everywhere.
    nu = data.grid.nu_at(parts.used) if cells is None else cells.nu
    pivot = parts.count * gain / (1e-3 + sum(n**2 for n in nu)) ** (len(nu) / 2)
    image, noise = Term(gain, 0.0, pivot / pivot.sum()), Term(1.0, 0.0, parts.count / data.freedom)
    return ShapedMarginal(
        candidate, data, Sites(parts.count, parts.total(data.power), image, noise, parts.log_psds)
    )


class Anchor:
    """The exact variance of every frequency, at shape coordinates `shapes` and ``r = ratio``."""

    def __init__(self, candidate: Candidate, view: View, shapes: np.ndarray, ratio: float) -> None:
        self.candidate, self.view, self.shapes, self.ratio = candidate, view, shapes, ratio
        data = view.data
        logs = candidate.on_grid(candidate.parameters.at(shapes))
        peaks = [float(log.max()) for log in logs]
        image, noise = (
            np.exp(np.subtract(log, peak, out=log), out=log) for log, peak in zip(logs, peaks, strict=True)
        )
        self._units = [data.log_unit(psd) + peak for psd, peak in zip((image, noise), peaks, strict=True)]
        self._peak_e = peaks[1]
        image *= np.exp(np.clip(ratio + peaks[0] - peaks[1], -600, 600))
        terms = data.expected(image * view.gain), data.expected(noise)
        variance = terms[0] + terms[1] + 1e-290
        self._log_det = float(np.vdot(data.count, np.log(variance)))
        self._power = data.power / variance
        weight = data.count / variance
        self._shares = [term * weight for term in terms]
        self._own: list[np.ndarray] | None = None
        if data.lag_window is not None:
            unsmeared = image * view.smeared_gain, noise
            self._own = [
                np.minimum(own * weight, all_) for own, all_ in zip(unsmeared, self._shares, strict=True)
            ]

    def marginal(self, cells: Cells | None) -> tuple[ShapedMarginal, np.ndarray]:
        """The posterior on `cells`, or on every frequency, and the anchor as one of its points."""
        candidate, data = self.candidate, self.view.data
        parts = _Partition(candidate, self.view, cells)
        terms, levels = [], []
        for i, log_psd in enumerate(parts.log_psds(self.shapes[None])):
            share = parts.total(self._shares[i]) / parts.count
            own = share if self._own is None else parts.total(self._own[i]) / parts.count
            pivot = parts.count * (own**2 + 1e-200)
            pivot /= pivot.sum()
            (psd,), (level,) = normalised(log_psd, pivot)
            offset = self._units[i] - level - np.log(psd @ parts.count / data.freedom)
            terms.append(Term(own / (psd + 1e-290), np.maximum(share - own, 0.0), pivot, offset))
            levels.append(level)
        snr = self.ratio + levels[0] - levels[1]
        image = terms[0]._replace(weight=terms[0].weight * np.exp(-snr), leak=terms[0].leak * np.exp(-snr))
        # The sites' variance is 1 at the anchor, in units of the noise's level there.
        shift = self._peak_e - levels[1]
        sites = Sites(
            parts.count,
            parts.total(self._power) * np.exp(-shift),
            image,
            terms[1],
            parts.log_psds,
            self._response(cells, parts),
            self._log_det + data.freedom * shift,
        )
        return ShapedMarginal(candidate, data, sites), np.append(self.shapes, snr)

    def _response(self, cells: Cells | None, parts: _Partition) -> BlurResponse | None:
        if not self.candidate.blur.priors:
            return None
        if cells is None:
            return exact_response(self.candidate, self.view, parts.used)
        image = (self._own or self._shares)[0]
        return cell_response(self.candidate, self.view, cells, self.shapes, image, self._power)
