"""A PSF from the beads or stars in an image."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import spatial

from ..arrays import numeric_array, whole_number
from ..finding import Finding
from ..warning import warn
from ..wording import either
from .blur import Blur, Kernel
from .joint_fit import JointFit
from .measured import level_and_noise
from .sources import find, surround
from .variation import Terms
from .varying import Varying

#: The kernel reaches this many times the width at half maximum. Out of focus, a stack's PSF is wider.
_WIDTHS = {1: 4.0, 2: 4.0, 3: np.array([4.0, 6.0, 6.0])}
#: The PSF is warned of if its noise is above this share of its peak.
_NOISY = 0.02
#: A width from a neighbour, the light is below this share of its peak.
_FLANK = 0.5
#: The neighbours that are fitted with the sources take at most this many samples.
_MOST_SAMPLES = 1 << 22
#: A PSF that varies gets a box this much wider, since what is cut off would change the flux with the place.
_WIDER = 1.25
#: Its degree is at most the first number, and its kernels are stored with the second more.
_HIGHEST, _HIGHER = 5, 3
#: It needs this many more sources than terms, to show how far they scatter.
_SPARE = 2
#: A change of the width by this share matters: it changes the flux that is fitted to a point by as much.
_UNSURE = 0.04
#: So many of the brightest points are enough to tell whether the PSF varies.
_ENOUGH = 40
#: The user is told if more than this share of a varying PSF's light lies in wings that are not seen.
_HIDDEN = 0.02


class Points(Kernel):
    """The common shape of some sources. Each has a row in `centres`, and its nearest pixel in `positions`."""

    def __init__(self, array: np.ndarray, centres: np.ndarray) -> None:
        super().__init__(array, placed=True, name=f"mean of {len(centres)} points")
        self.centres, self.positions = centres, np.rint(centres).astype(int)


class VaryingPoints(Varying):
    """A PSF that varies, with the `centres` and `positions` of the sources that it was fitted to."""

    def __init__(self, blur: Varying, centres: np.ndarray) -> None:
        super().__init__(blur.modes, blur.nodes, blur.weights, left=blur.left)
        self.centres, self.positions = centres, np.rint(centres).astype(int)

    def _findings(self) -> list[Finding]:
        return [one for one in super()._findings() if one.code == "psf_modes"]  # the fit placed its origin


def _asked_reach(shape: Any, ndim: int) -> np.ndarray:
    sides = [whole_number(side, "shape", 3) for side in np.ravel(shape).tolist()]
    if len(sides) not in (1, ndim) or not all(side % 2 for side in sides):
        raise ValueError(f"shape needs one odd number, or one for each of {ndim} axes, not {shape!r}")
    return np.broadcast_to(sides, ndim) // 2


def _checked(image: Any, positions: Any, mask: Any) -> tuple[np.ndarray, np.ndarray | None]:
    values = numeric_array(image, "the image")
    values[np.ma.getmaskarray(image) | ~np.isfinite(values)] = np.nan
    if mask is not None:
        if np.shape(mask) != values.shape:
            raise ValueError(f"the mask has shape {np.shape(mask)}, but the image has {values.shape}")
        values[numeric_array(mask, "the mask") != 0] = np.nan
    if not 1 <= values.ndim <= 3 or min(values.shape) < 5 or np.isnan(values).all():
        raise ValueError(f"from_points needs one channel with 1 to 3 axes, not an array of {values.shape}")
    if positions is None:
        return values, None
    given = numeric_array(positions, "positions")
    given = given.reshape(-1, 1) if values.ndim == 1 else np.atleast_2d(given)
    if given.shape[1:] != (values.ndim,) or not given.size or not np.isfinite(given).all():
        raise ValueError(f"positions needs a row of {values.ndim} finite pixel indices for each source")
    return values, given


def _spread(places: np.ndarray, shape: tuple[int, ...], width: np.ndarray) -> np.ndarray:
    """The axes along which the PSF may change. Beads on a coverslip say nothing of other depths."""
    along = np.ones(len(shape), bool)
    along[:-2] = (np.ptp(places, axis=0) > np.maximum(np.divide(shape, 4), 2 * width))[:-2]
    return along


def _fit(
    values: np.ndarray, given: np.ndarray | None, asked: np.ndarray | None, degrees: range, most: int
) -> JointFit:
    """The fit of at `most` so many sources, with the highest of the `degrees` that they can carry."""
    lowest, degree = degrees[0], degrees[-1]
    light = np.nan_to_num(values - level_and_noise(values)[0], copy=False)
    places, widths, faults = find(values, light, given, degree > 0)
    used = np.append([not fault for fault in faults], np.zeros(len(places) - len(faults), bool))
    used &= np.cumsum(used) <= most
    if not used.any():
        causes = ", ".join(f"{count} {fault}" for fault, count in Counter(faults).items())
        raise ValueError(f"found no bead or star that shows the PSF ({causes})")
    width = np.median(widths[used], axis=0)
    along = _spread(places[used], values.shape, width)
    needs = [
        len(Terms.over(values.shape, one, along).powers) + _SPARE * (one > 0) for one in range(degree + 1)
    ]
    if (carried := int(np.sum(np.array(needs) <= used.sum())) - 1) < lowest:
        raise ValueError(
            f"a PSF of degree {lowest} needs {needs[lowest]} beads or stars, but {used.sum()} can be used:"
            " pass " + either(f"degree={carried}", f"--psf-degree {carried}")
        )
    # Wings beyond a small box would be taken for background, so the fit's box is never small.
    widest = np.quantile(widths[used], 0.9, axis=0) * (_WIDER if degree and values.ndim < 3 else 1)
    reach = np.minimum(np.ceil(_WIDTHS[values.ndim] * widest).astype(int), np.array(values.shape) // 2)
    reach = reach if asked is None else np.maximum(asked, reach)
    apart = spatial.KDTree(places[used] / reach).query(places / reach, p=np.inf)[0]
    # Rings and noise on a source's own flanks are peaks too.
    flank = spatial.KDTree((places[used] / width)[:, -2:]).query((places / width)[:, -2:])[0] < 2
    others = (apart < 2.5) & ~flank
    others[others] = [np.median(surround(light, at, width)) < _FLANK for at in places[others]]
    fitted = used | others & (np.cumsum(others) < min(2 * most, _MOST_SAMPLES / np.prod(2 * reach + 1)))
    terms = Terms.over(values.shape, carried, along)
    return JointFit(values, places[fitted], used[fitted], widths[fitted], reach, terms)


def _over_the_field(fit: JointFit, shape: tuple[int, ...], box: tuple[slice, ...]) -> VaryingPoints:
    """The fitted kernels as a polynomial. A stretch is none itself, so that takes some more terms."""
    degree = int(fit.terms.powers.max())
    places = fit.terms.lattice(degree + _HIGHER + 2)
    kernels = np.array([fit.kernel_at(place)[box] for place in places])
    flat = kernels.reshape(len(places), -1) / kernels.reshape(len(places), -1).sum(axis=1, keepdims=True)
    terms = Terms.over(shape, degree + _HIGHER, fit.terms.along)
    coefficients = np.linalg.lstsq(terms.at(places), flat)[0].reshape(-1, *kernels.shape[1:])
    return VaryingPoints(Varying.polynomial(coefficients, *terms), (fit.places + fit.offsets)[fit.used])


def _doubts(fit: JointFit) -> list[Finding]:
    found, count = [], fit.used.sum()
    if (noise := fit.noise / np.linalg.norm(fit.heights[fit.used])) > _NOISY:
        words = f"the PSF from {count} points has noise of {noise:.0%} of its peak: use more or brighter ones"
        found.append(Finding("psf_noisy", words, points=count, noise=noise))
    if fit.trend is not None:
        places, lower = fit.terms.lattice(5), fit.terms.powers.max() - 1
        design = fit.terms.at(places)
        errors = np.sqrt(np.einsum("pi,mij,pj->mp", design, fit.trend.covariances, design).max(axis=0))
        if errors.max() > _UNSURE:
            place = np.rint(places[errors.argmax()]).astype(int)
            words = (
                f"the {count} points are too few, faint or clustered to tell how the PSF varies. Its width"
                f" near {tuple(place.tolist())} is uncertain by {errors.max():.0%}: use more, or pass "
                + either(f"degree={lower}", f"--psf-degree {lower}")
            )
            found.append(Finding("psf_field_unsure", words, points=count, error=errors.max(), place=place))
    return found


def _crowding(fit: JointFit) -> list[Finding]:
    """A warning if much of the light lies where few sources show it. There it cannot be told from the sky."""
    kernel = fit.kernel_at(fit.terms.centre)
    share = kernel[fit.shown < 1 / 2].sum() / kernel.sum()
    words = (
        f"{share:.0%} of the PSF's light lies in wings that run into other points or off the frame, so fluxes"
        " may be off by about as much: use an image whose points lie further apart"
    )
    return [Finding("psf_crowded", words, share=share)] * bool(share > _HIDDEN)


def from_points(
    image: Any, shape: Any = None, *, positions: Any = None, mask: Any = None, degree: int = 0
) -> Blur:
    """The PSF of an image of beads or stars, fitted together with them and with their neighbours.

    Sources that are saturated, blended, at the edge or unlike the others are left out. The result's
    ``positions`` are those that were used. A bead's own size stays in the PSF, so use small ones.

    Parameters
    ----------
    image
        One channel with 1 to 3 axes, on any level background. NaN is missing.
    shape
        The kernel's odd side, or one for each axis. By default about eight times the PSF's width.
    positions
        The sources to use, as rows of pixel indices in the order of the image's axes.
    mask
        True where a pixel is missing.
    degree
        Above 0, the PSF varies over the field: its size, its elongation and the rest of its shape are
        polynomials of this degree in the place. It then suits data on the same pixels as `image`.

    Warns
    -----
    DeconvzooWarning
        If the kernel is still noisy, or if the sources leave a varying PSF's width or wings open.
    """
    values, given = _checked(image, positions, mask)
    asked = None if shape is None else _asked_reach(shape, values.ndim)
    if (degree := whole_number(degree, "degree", 0)) > _HIGHEST:
        raise ValueError(f"degree must be at most {_HIGHEST}, not {degree}: 2 suits most instruments")
    fit = _fit(values, given, asked, range(degree, degree + 1), values.size)
    warn(*_doubts(fit), *(_crowding(fit) if degree else []))
    asked = fit.reach if asked is None else asked
    box = tuple(map(slice, fit.reach - asked, fit.reach + asked + 1))
    if degree:
        return _over_the_field(fit, values.shape, box)
    return Points(fit.kernel_at(fit.terms.centre)[box], (fit.places + fit.offsets)[fit.used])


@np.errstate(all="ignore")
def points_vary(image: np.ndarray) -> VaryingPoints | None:
    """The PSF of the image's own points, if they show beyond doubt that it changes over the field."""
    try:
        values = _checked(image, None, None)[0]
        fit = _fit(values, None, None, range(1, 3), _ENOUGH)
        if fit.trend is not None and fit.trend.degree == 1 < fit.terms.powers.max() and _doubts(fit):
            fit = _fit(values, None, None, range(1, 2), _ENOUGH)
    except ValueError:
        return None
    if fit.trend is None or not fit.trend.degree or _doubts(fit):
        return None
    if np.ptp(fit.stretches[fit.used], axis=0).max() < _UNSURE:
        return None
    return _over_the_field(fit, values.shape, (slice(None),) * values.ndim)
