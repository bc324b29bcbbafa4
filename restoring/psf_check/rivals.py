"""The blurs that a given one is held against: its own kind at other sizes and angles, and the usual ones."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging import Blur, psf
from ...imaging.psf.blur import Kernel
from ...imaging.psf.parametric import Disk, Gaussian, Motion
from ...imaging.wording import either

#: Rivals are this many times as large as the given blur. A wider one fits if its zeros lie elsewhere.
_SIZES = np.append(np.geomspace(0.3, 0.95, 12), [1.08, 1.2, 1.35])
#: And turned by these angles, in degrees.
_TURNS = np.arange(-90.0, 90.0, 7.5)
#: A blur is round if its spread along its two main axes differs by under this factor.
_ROUND = 1.05
#: A kernel is its own mirror image if it differs from that by under this share of its peak.
_EVEN = 0.02
#: A kernel is resampled on a grid this many times as fine, so that shrinking it loses no thin part. One
#: that keeps the second number as its deviation has none, and is interpolated without any smoothing.
_FINE, _SMOOTH = 3, 1.0


class Family(NamedTuple):
    """Blurs with parameters. Each is tried at `values` in turn, from `start`, while the others stay."""

    build: Callable[..., Blur]
    #: Says in words which blur that is.
    describe: Callable[..., str]
    start: tuple[float, ...]
    values: tuple[np.ndarray, ...]


def spreads(kernel: np.ndarray) -> np.ndarray:
    """The deviations of the PSF along its main axes, least first. Squaring it discounts a noisy tail."""
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    return np.sqrt(
        2 * np.linalg.eigvalsh(np.atleast_2d(np.cov(places, aweights=kernel.ravel() ** 2, bias=True))).clip(0)
    )


def reshaped(kernel: np.ndarray, size: float, turn: float = 0.0) -> Blur:
    """The kernel, scaled and turned about its origin."""
    smooth, origin = size * spreads(kernel)[0] > _SMOOTH, np.array(kernel.shape) // 2
    fine, order = 1 if smooth or kernel.ndim > 2 else _FINE, 3 if smooth else 1
    cosine, sine = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    back = (np.array([[cosine, sine], [-sine, cosine]]) if turn else np.eye(kernel.ndim)) / size
    reach = np.ceil(np.abs(np.linalg.inv(back)) @ origin).astype(int)
    shape = fine * (2 * reach + 1)
    offset = origin - back @ (shape // 2) / fine
    light = ndimage.affine_transform(kernel, back / fine, offset, shape, order=order, mode="grid-constant")
    pixels = light.reshape([n for side in 2 * reach + 1 for n in (side, fine)])
    return Kernel(pixels.sum(axis=tuple(range(1, 2 * kernel.ndim, 2))), placed=True)


def _own_words(size: float, turn: float = 0.0) -> str:
    changes = [f"at {size:.2f} of its size"] * (size != 1) + [
        f"turned anticlockwise by {turn:.0f} degrees"
    ] * bool(turn)
    return f"the same PSF {' and '.join(changes)}"


def _mirrored_words(turn: float) -> str:
    return "the same PSF upside down" + f" and turned anticlockwise by {turn:.0f} degrees" * bool(turn)


def _motions(length: float, angle: float) -> Family:
    words = "psf.motion({:.3g}, {:.0f})".format
    return Family(psf.motion, words, (length, angle), (length * _SIZES, angle + _TURNS))


def families(blur: Blur, ndim: int, proposed: Blur | None = None) -> Iterator[Family]:
    """The rivals of `blur`, among them a motion that the data have `proposed`."""
    if isinstance(proposed, Motion):
        yield _motions(**proposed.parameters)
    kernel = np.asarray(blur.kernel(ndim))
    least, most = spreads(kernel)[[0, -1]]
    if isinstance(blur, Motion):
        yield _motions(**blur.parameters)
    elif isinstance(blur, Gaussian) and blur.ndim:
        sigmas = tuple(blur.parameters.values())
        yield Family(
            lambda *each: psf.gaussian(each),
            lambda *each: f"psf.gaussian(({', '.join(f'{one:.2g}' for one in each)}))",
            sigmas,
            tuple(sigma * _SIZES for sigma in sigmas),
        )
    elif not isinstance(blur, Gaussian | Disk):
        turns = ndim == 2 and most > _ROUND * least
        start, values = (1.0, 0.0)[: 1 + turns], (_SIZES, _TURNS)[: 1 + turns]
        yield Family(lambda *each: reshaped(kernel, *each), _own_words, start, values)
        if turns and not np.allclose(kernel, np.flip(kernel), atol=_EVEN * kernel.max()):
            mirrored = Kernel(np.pad(kernel, [(0, 1 - n % 2) for n in kernel.shape])[::-1]).kernel()
            yield Family(lambda turn: reshaped(mirrored, 1.0, turn), _mirrored_words, (0.0,), (_TURNS,))
    yield Family(psf.gaussian, "psf.gaussian({:.2g})".format, (most,), (most * _SIZES,))
    if ndim < 3:
        radius = 2 * most / np.sqrt(2)  # a disk with that spread
        yield Family(psf.disk, "psf.disk({:.3g})".format, (radius,), (radius * _SIZES,))
    yield Family(psf.identity, lambda: either("psf.identity()", "--psf none"), (), ())
