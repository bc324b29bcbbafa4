"""A lamp whose brightness changes from one plane of a stack to the next.

Each column of the stack is a blurred scene of a strength of its own, plus noise, times the planes' gains.
What all columns share is part scene, which is as smooth as the blur makes it, and part white flicker.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from ...imaging import Finding
from ...imaging.wording import either
from ..measurement import filled

#: Pixels are binned into columns of at least this side, and at most about this many along each axis.
_SIDE, _COLUMNS = 3, 32
#: The stack needs this many planes, and its blur must keep under this share of their alternation.
_FEWEST, _ERASED = 8, 0.2
#: The ratios of scene to noise that a column may have. The variances that are tried for what they share.
_RATIOS, _VARIANCES = np.geomspace(0.1, 1e9, 16), np.append(0.0, np.geomspace(1e-6, 10, 36))
#: The camera's offset, which does not flicker, is one of these shares of the darkest level.
_OFFSETS = (0.0, 0.4, 0.65, 0.8, 0.9, 0.95, 1.0)
#: Beyond a slope, columns seldom share any scene: that must gain this many nats.
_UNLIKELY = 3.0
#: Flicker must win by this many nats, and have this deviation. It is fitted in this many rounds.
_EVIDENT, _LEAST, _ROUNDS = 8.0, 0.003, 4


class Flicker(NamedTuple):
    """The planes' `gains`, which broadcast against the stack and multiply the light above the `offset`."""

    gains: np.ndarray
    offset: float

    def removed(self, values: np.ndarray) -> np.ndarray:
        return self.offset + (values - self.offset) / self.gains

    def finding(self, removed: bool) -> Finding:
        words = f"the planes' brightness flickers by {self.gains.std():.1%}, which " + (
            "was divided out: " + either("screen=False", "--no-screen") + " keeps it"
            if removed
            else "distorts the spectra"
        )
        return Finding("flicker", words, deviation=float(self.gains.std()))


def _columns(planes: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """One to a row, and their sides. Those with the most gaps and clipped values are left out."""
    sides = [min(max(_SIDE, n // _COLUMNS), n) for n in planes.shape[1:]]
    rows, across = np.floor_divide(planes.shape[1:], sides)

    def binned(values: np.ndarray) -> np.ndarray:
        cut = values[:, : rows * sides[0], : across * sides[1]]
        return cut.reshape(len(cut), rows, sides[0], across, sides[1]).mean((2, 4)).reshape(len(cut), -1).T

    spoiled = binned(~(planes < np.nanmax(planes))).max(axis=1)
    columns = binned(filled(planes))[spoiled <= np.quantile(spoiled, 0.3)]
    return columns[np.ptp(columns, axis=1) > 0], sides


def _covariance(profile: np.ndarray, count: int) -> np.ndarray:
    """Between the planes, of a random walk under a blur with this `profile`."""
    size = 8 * max(count, len(profile))
    power = np.abs(np.fft.rfft(profile / profile.sum(), size)) ** 2 / (
        np.fft.rfftfreq(size) ** 2 + count**-2.0
    )
    lags = np.fft.irfft(power, size)[:count]
    return linalg.toeplitz(lags / lags[0])


def _shared(
    columns: np.ndarray, steady: np.ndarray, powers: np.ndarray, modes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The planes' relative changes along each of the scene's `modes`, their variances, and the offset.

    Each column's scene and noise are judged on its `steady` version.
    """
    count, variances = len(powers), 1 + _RATIOS[:, None] * powers
    centred = steady - steady.mean(axis=1, keepdims=True)
    noises = (centred @ modes) ** 2 @ (1 / variances.T) / count
    kinds = np.argmin(count * np.log(noises) + np.log(variances).sum(axis=1), axis=1)
    noises = noises[np.arange(len(columns)), kinds]
    noises = np.maximum(noises, np.quantile(noises, 0.2))[:, None]
    offsets = np.quantile(columns.mean(axis=1), 0.02) * np.array(_OFFSETS)
    precisions, pulls = np.tile(np.eye(count), (len(offsets), 1, 1)), np.zeros((len(offsets), count))
    for kind in np.unique(kinds):
        inverse, own = modes / variances[kind] @ modes.T, kinds == kind
        inverse -= np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()  # a column's level is free
        light = steady[own] - centred[own] @ inverse - offsets[:, None, None]
        precisions += inverse * ((light / noises[own]).mT @ light)
        pulls += np.sum(light * (columns[own] @ inverse) / noises[own], axis=1)
    changes = np.linalg.solve(precisions, pulls[..., None])[..., 0]
    best = int(np.argmax(np.sum(pulls * changes, axis=1)))
    errors = np.diag(modes.T @ np.linalg.solve(precisions[best], modes))
    return changes[best] @ modes, errors, float(offsets[best])


def _along(values: np.ndarray, kernel: np.ndarray, axis: int) -> Flicker | None:
    planes, kernel = np.moveaxis(values, axis, 0), np.moveaxis(kernel, axis, 0)
    count, whole = len(planes), kernel.sum((1, 2))
    if abs(whole @ (-1.0) ** np.arange(len(whole))) > _ERASED * whole.sum():
        return None
    columns, sides = _columns(planes)
    if len(columns) < _FEWEST:
        return None
    binned = ndimage.uniform_filter(kernel, (1, *sides), mode="constant").reshape(len(kernel), -1)
    scene = _covariance(binned[:, binned.max(axis=0).argmax()], count)
    # The last two modes are the slope, which bleaching has too, and the level.
    trend = np.linalg.qr(np.vander(np.arange(count), 2, increasing=True))[0]
    rest = np.eye(count) - trend @ trend.T
    powers, modes = np.linalg.eigh(rest @ scene @ rest + trend * [2 * count, count] @ trend.T)
    found, powers = Flicker(np.ones(count), 0.0), powers.clip(0)
    for _ in range(_ROUNDS):
        changes, errors, offset = _shared(columns, found.removed(columns), powers, modes)
        total = (_VARIANCES[:, None, None] + _VARIANCES[:, None] * powers + errors)[..., :-2]
        evidence = -np.sum(np.log(total) + changes[:-2] ** 2 / total, axis=-1) / 2
        evidence[:, 1:] -= _UNLIKELY
        white, smooth = np.unravel_index(evidence.argmax(), evidence.shape)
        gains = 1 + modes[:, :-2] @ (_VARIANCES[white] / total[white, smooth] * changes[:-2])
        if evidence.max() < evidence[0].max() + _EVIDENT or gains.std() < _LEAST or gains.min() <= 0:
            return None
        found = Flicker(gains / gains.mean(), offset)
    return found._replace(gains=np.moveaxis(found.gains[:, None, None], 0, axis))


def flicker(values: np.ndarray, kernel: np.ndarray) -> Flicker | None:
    """That of a stack, which is NaN where missing, along its first axis or its shortest."""
    if values.ndim < 3 or min(values.shape) < _FEWEST:
        return None
    found = (_along(values, kernel, axis) for axis in sorted({0, int(np.argmin(values.shape))}))
    return next(filter(None, found), None)
