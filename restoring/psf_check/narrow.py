"""Whether bright things on an even ground are narrower than the PSF.

A bell that is a little too wide has no zeros for the spectrum to contradict. But it can only make such data
from a scene that falls below the ground around each bright thing, and light is not negative.
"""

import numpy as np
from scipy import ndimage

from ...imaging import Blur, Grid
from ...imaging.observation import open_grid
from ...imaging.operators.convolution import Convolution
from ...imaging.smoothing import gaussian_filter
from ..blind.envelope import Envelope, widest
from ..blind.held_out import HeldOut, can_score, gain
from ..blind.variants import Variants, spreads
from ..measurement import Measurement, filled
from .check import Misfit

#: The ground is even if these quantiles of the smoothed data are within this many of its noise's deviations.
_GROUND, _EVEN = (0.001, 0.2), 1.5
#: The test looks at this many samples a side around the peak, by the number of axes, and at pixels that are
#: this many deviations of their noise above the ground. Once smoothed, they must count as this many.
_SIDE, _BRIGHT, _FEWEST = {1: 2048, 2: 96, 3: 32}, 4.0, 8
#: Sharing a point among the pixels around it adds up to this variance, so the PSF is also tried that much
#: narrower. With a deviation under the second number, too little of it would be left.
_BETWEEN, _SAMPLED = 0.25, 1.2
#: The test is skipped on a larger grid than this, where it would cost as much as the restoration.
_MOST_SAMPLES = 1 << 18
#: The PSF may be off by this share of the brightest light within this many of its deviations.
_INEXACT, _NEAR = 0.015, 2.0
#: The fit takes rounds of this many steps, at most this many, until one changes the result by this share.
_STEPS, _ROUNDS, _SETTLED = 25, 20, 0.02
#: Beyond the frame the data hardly hold the scene. Its steps are bounded by this share of the top curvature.
_LEAST_CURVATURE = 1e-3
#: The smoothed residual of a PSF that fits has under this share of the noise's variance, since the scene
#: absorbs the rest. That of one that is too wide has more, by this many standard errors.
_FITS, _CHANCE = 0.3, 3.0
#: A smaller PSF fits worse if it leaves this many times as much.
_WORSE = 2.0
#: The sizes to try in its place. The largest that fits is an upper limit, and the spectrum may ask for up to
#: this much less in the logarithm.
_SIZES, _LESS = (0.96, 0.92, 0.85, 0.78, 0.7, 0.6, 0.5, 0.4), 0.24


def _excess(light: np.ndarray, variance: np.ndarray, bright: np.ndarray, blur: Blur, width: float) -> float:
    """What the best positive scene leaves at the `bright` pixels, over what white noise would.

    It is 0 if the fit does not settle, since that proves nothing.
    """
    grid, frame = open_grid(light.shape, [blur]), tuple(map(slice, light.shape))
    operator, weights = Convolution(grid, blur.on(grid)), np.where(np.isnan(light), 0.0, 1 / variance)
    smoothing = _smoothing(grid, width)
    light, scene = np.nan_to_num(light), np.zeros(grid.shape)
    scene[frame] = light.clip(0)
    ahead, excess = scene, np.inf
    for first in range(0, _STEPS * _ROUNDS, _STEPS):
        # These steps majorise the curvature for any positive sizes, and are long where the scene is bright.
        sizes = scene + np.sqrt(variance.min())
        curvature = operator.adjoint(weights * operator(sizes)[frame])
        steps = sizes / np.maximum(curvature, _LEAST_CURVATURE * curvature.max())
        for step in range(first, first + _STEPS):
            left = operator(ahead)[frame] - light
            scene, last = np.maximum(ahead - steps * operator.adjoint(weights * left), 0), scene
            ahead = scene + step / (step + 3) * (scene - last)
        smooth = grid.filter(left * np.sqrt(weights), smoothing)[frame]
        excess, before = float(np.mean(smooth[bright] ** 2) / grid.mean(smoothing**2)), excess
        if excess < _FITS or abs(excess / before - 1) < _SETTLED:
            return excess
    return 0.0


def _smoothing(grid: Grid, width: float) -> np.ndarray:
    return np.exp(-2 * (np.pi * width) ** 2 * sum(nu**2 for nu in grid.nu))


def _narrower(values: np.ndarray, variants: Variants, most: float) -> Misfit:
    """The PSF whose size has at `most` this logarithm, if held-out data bear it out."""
    words = "the PSF does not fit: bright things in the data are narrower than it is"
    data = HeldOut(values, extent := variants.start.extent(values.ndim))
    spectrum = Envelope(data.part, extent, smooth=True)
    size = widest(lambda size: spectrum.misfit(variants.at({"size": size})), most, most - _LESS)
    better = variants.at({"size": size})
    share, error = gain(data.suit(variants.kernel), data.suit(np.asarray(better.kernel(values.ndim))))
    if share < error:
        return Misfit(words, None, is_sure=False)
    return Misfit(f"{words}. They fit the same PSF at {np.exp(size):.2f} of its size", better)


def too_wide(data: Measurement, blur: Blur) -> Misfit | None:
    """What is wrong with `blur`, if no scene above the ground can have given the data."""
    values, kernel = data.values, np.asarray(blur.kernel(data.grid.ndim))
    if not can_score(values.shape) or abs(data.passed - 1) > _INEXACT:
        return None
    if (spread := spreads(kernel)[0]) < _SAMPLED:
        return None
    width, smooth = spread / np.sqrt(2), gaussian_filter(filled(values), spread)
    darkest, ground = np.quantile(smooth, _GROUND)
    deviation = np.broadcast_to(data.deviation, values.shape)
    if ground - darkest > _EVEN * np.median(deviation[smooth <= ground]):
        return None
    side, peak = _SIDE[values.ndim], np.unravel_index(smooth.argmax(), values.shape)
    starts = np.clip(np.subtract(peak, side // 2), 0, np.maximum(np.subtract(values.shape, side), 0))
    crop = tuple(map(slice, starts, starts + side))
    passed = _smoothing(data.grid, width) ** 2
    colour = data.grid.mean(passed * data.wiener.noise) / data.grid.mean(passed) / data.noise_level
    noise = deviation[crop] * np.sqrt(max(colour, 1.0))
    height = (smooth - ground)[crop]
    bright = (height > _BRIGHT * noise) & ~np.isnan(values[crop])
    freedom = bright.sum() / (np.sqrt(2 * np.pi) * width) ** data.axes
    if freedom < _FEWEST or open_grid(height.shape, [blur]).size > _MOST_SAMPLES:
        return None
    nearby = ndimage.maximum_filter(height, 2 * round(_NEAR * spread) + 1)
    region = values[crop] - (darkest + ground) / 2, noise**2 + (_INEXACT * nearby) ** 2, bright
    least = np.sqrt(1 - _BETWEEN / spread**2)
    allowed = _FITS + _CHANCE * np.sqrt(2 / freedom)
    variants = Variants(blur, values.ndim)

    def sized(size: float) -> Blur:
        return variants.at({"size": np.log(size)})

    if (own := _excess(*region, blur, width)) < allowed:
        return None
    for size in 1.0, *_SIZES:
        excess = _excess(*region, sized(least * size), width)
        if excess < allowed:
            return None if size == 1 else _narrower(values, variants, np.log(size))
        if excess > _WORSE * own:  # so its width is not the fault, though a tiny PSF would fit anything
            break
    return None
