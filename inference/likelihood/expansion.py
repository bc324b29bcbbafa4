"""Building the frequency groups of a candidate with learned parameters.

Cells alone are good enough to find the mode, but their likelihood is off by many nats. An *expansion* makes
one exact pass over all frequencies at a point near the mode, its *centre*. Around it only the *change* of the
spectra is taken as constant in each cell, which costs a small fraction of a nat. Under a taper, the power
that leaks in from far frequencies is held at its value at the centre.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...imaging.strips import in_strips
from ...models import Candidate
from ..floors import TINY_FACTOR, TINY_VARIANCE
from .blur_response import BlurResponse, cell_response, exact_response
from .blurred_periodogram import BlurredPeriodogram, Cells
from .learned_marginal import FrequencyGroups, LearnedMarginal, Pair, Term, normalised
from .pinned_marginal import marginal_on

# Up to this many frequencies, one call for a batch of points beats a call on the grid for each.
_LISTED = 1 << 14
#: Added to the squared frequency, so that weights per octave stop growing below about 0.03 cycles per sample.
_LOWEST_OCTAVE = 1e-3
#: Exponentials overflow at 709; this leaves room for sums and for a gain.
_LOG_RANGE = 600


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

    def __init__(self, candidate: Candidate, blurred: BlurredPeriodogram, cells: Cells | None) -> None:
        self.weights, self.total = blurred.data.count, self._select if cells is None else cells.total
        if cells is None:
            self.used = np.flatnonzero(self.weights)
            self.log_psds = _at_each_frequency(candidate, self.used)
        else:
            self.log_psds = lambda points: candidate.at(cells.nu, points)
        self.count = self.total(self.weights) if cells is None else cells.count

    def _select(self, values: np.ndarray) -> np.ndarray:
        return values.ravel()[self.used]


def _with_spare(
    groups: FrequencyGroups, count: np.ndarray, power: np.ndarray, noise: Term
) -> FrequencyGroups:
    """Each group once more, for data of `noise` alone."""

    def both(term: Term, more: Term) -> Term:
        weight, leak = (
            np.concatenate(np.broadcast_arrays(a, b, count)[:2])
            for a, b in zip(term[:2], more[:2], strict=True)
        )
        return term._replace(weight=weight, leak=leak, pivot=np.append(term.pivot, 0 * count))

    def log_psds(points: np.ndarray) -> Pair:
        image, noise = groups.log_psds(points)
        return np.tile(image, 2), np.tile(noise, 2)

    return replace(
        groups,
        count=np.append(groups.count, count),
        power=np.append(groups.power, power),
        image=both(groups.image, Term(0.0, 0.0, count)),
        noise=both(groups.noise, noise),
        log_psds=log_psds,
    )


def rough_marginal(candidate: Candidate, blurred: BlurredPeriodogram, cells: Cells | None) -> LearnedMarginal:
    """The posterior with the spectra taken as constant in each cell, and the blur as known."""
    data, parts = blurred.data, _Partition(candidate, blurred, cells)
    gain, power = (cells.gain, cells.power) if cells else map(parts.total, (blurred.smeared_gain, data.power))
    # The image is best seen where the blur passes it, in every octave alike; the noise, everywhere.
    nu = data.grid.nu_at(parts.used) if cells is None else cells.nu
    pivot = parts.count * gain / (_LOWEST_OCTAVE + sum(n**2 for n in nu)) ** (len(nu) / 2)
    image, noise = Term(gain, 0.0, pivot / pivot.sum()), Term(1.0, 0.0, parts.count / data.freedom)
    groups = FrequencyGroups(parts.count, power, image, noise, parts.log_psds)
    if (spare := data.spare) is not None:
        groups = _with_spare(groups, parts.total(spare.count), parts.total(spare.power), noise)
    return marginal_on(candidate, data, groups)


def _shares(count: np.ndarray, power: np.ndarray, *terms: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log determinant, the whitened power, and each term's share of the `count`. The first two add up."""
    variance = terms[0] + terms[1] + TINY_VARIANCE
    weight = count / variance
    capped = [np.minimum(own, term) for own, term in zip(terms[2:], terms, strict=False)]
    return count * np.log(variance), power / variance, *(term * weight for term in (*terms[:2], *capped))


class Expansion:
    """The exact variance of every frequency, at shape coordinates `shapes` and ``r = ratio``."""

    def __init__(
        self, candidate: Candidate, blurred: BlurredPeriodogram, shapes: np.ndarray, ratio: float
    ) -> None:
        self.candidate, self.blurred, self.shapes, self.ratio = candidate, blurred, shapes, ratio
        data = blurred.data
        logs = candidate.on_grid(candidate.parameters.at(shapes))
        peaks = [float(log.max()) for log in logs]
        image, noise = (
            in_strips(lambda log, peak: np.exp(log - peak), *pair) for pair in zip(logs, peaks, strict=True)
        )
        del logs
        self._units = [data.log_unit(psd) + peak for psd, peak in zip((image, noise), peaks, strict=True)]
        self._peak_e = peaks[1]
        image *= np.exp(np.clip(ratio + peaks[0] - peaks[1], -_LOG_RANGE, _LOG_RANGE))
        terms = data.expected(image * blurred.gain), data.expected(noise)
        # What each term would be without the power that leaks to it.
        unsmeared = (image * blurred.smeared_gain, noise) if data.lag_window is not None else ()
        log_det, self._power, *shares = in_strips(_shares, data.count, data.power, *terms, *unsmeared)
        self._log_det, self._shares, self._own = float(log_det.sum()), shares[:2], shares[2:] or None
        if data.spare is not None:
            self._noise = terms[1] + TINY_VARIANCE, noise

    def _term(self, which: int, log_psd: np.ndarray, parts: _Partition) -> tuple[Term, float]:
        """The image's (0) or the noise's (1) share of each group's variance, and its PSD's log level."""
        share = parts.total(self._shares[which]) / parts.count
        own = share if self._own is None else parts.total(self._own[which]) / parts.count
        pivot = parts.count * (own**2 + TINY_FACTOR)
        pivot /= pivot.sum()
        (psd,), (level,) = normalised(log_psd, pivot)
        offset = self._units[which] - level - np.log(psd @ parts.count / self.blurred.data.freedom)
        leak = np.maximum(share - own, 0.0)
        return Term(own / (psd + TINY_VARIANCE), leak, pivot, offset), level

    def marginal(self, cells: Cells | None) -> tuple[LearnedMarginal, np.ndarray]:
        """The posterior on `cells`, or on every frequency, and the centre as one of its points."""
        data, parts = self.blurred.data, _Partition(self.candidate, self.blurred, cells)
        log_image, log_noise = parts.log_psds(self.shapes[None])
        image, level_x = self._term(0, log_image, parts)
        noise, level_e = self._term(1, log_noise, parts)
        snr = self.ratio + level_x - level_e
        # The groups' variance is 1 at the centre, in units of the noise's level there.
        shift = self._peak_e - level_e
        groups = FrequencyGroups(
            count=parts.count,
            power=parts.total(self._power) * np.exp(-shift),
            # The marginal multiplies the image's term by e^snr, which its share already holds.
            image=image._replace(weight=image.weight * np.exp(-snr), leak=image.leak * np.exp(-snr)),
            noise=noise,
            log_psds=parts.log_psds,
            blur=self._response(cells, parts),
            log_det=self._log_det + data.freedom * shift,
        )
        if (spare := data.spare) is not None:
            (variance, unsmeared), count = self._noise, parts.total(spare.count)
            own = parts.total(data.count * np.minimum(unsmeared / variance, 1.0)) / parts.count
            term = Term(
                own / (normalised(log_noise, noise.pivot)[0][0] + TINY_VARIANCE), 1 - own, noise.pivot
            )
            groups = _with_spare(groups, count, parts.total(spare.power / variance) * np.exp(-shift), term)
            log_det = np.vdot(spare.count, np.log(variance)) + spare.freedom * shift
            groups = replace(groups, log_det=groups.log_det + float(log_det))
        marginal = marginal_on(self.candidate, data, groups)
        return marginal, marginal.at_snr(self.shapes, snr)

    def _response(self, cells: Cells | None, parts: _Partition) -> BlurResponse | None:
        if not self.candidate.blur.priors:
            return None
        if cells is None:
            return exact_response(self.candidate, self.blurred, parts.used)
        image = (self._own or self._shares)[0]
        return cell_response(self.candidate, self.blurred, cells, self.shapes, image, self._power)
