"""The images that `deconvolve` and `compare` are given, be it one or a list of exposures, on one frame."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .exposure import Exposure
from .facts import checked_noise
from .imaging import Blur, Finding
from .imaging.arrays import finite_number, numeric_array, positive_number
from .imaging.nddata import variance_of
from .imaging.observation import check_pixels
from .imaging.psf.varying import blurs_within
from .imaging.wording import either
from .imaging.world import shift_between
from .inputs import checked_series, group_blurs
from .restoring.exposures.stated import Stated, exposure_label
from .restoring.exposures.whole_pixels import whole_shift
from .restoring.preparation import Facts
from .restoring.series import Further, Series
from .restoring.source import labelled

#: Whole shifts are looked for in the middle of each exposure, in about this many samples.
_SEARCHED = 1 << 20
_LIST = Finding(
    "list_as_stack",
    "a list of arrays is taken for one stack, which is blurred along the list too. For exposures of one"
    " scene, pass a list of Exposure(y, psf); for colours or other scenes, channel_axis=0; for a movie,"
    " time_axis=0; and for a true stack, numpy.stack(y)",
)


class Axes(NamedTuple):
    """The arguments of `deconvolve` that name the axes which are not blurred."""

    channel: Any = None
    time: Any = None
    groups: Any = None


class Gathered(NamedTuple):
    """The first exposure, which holds any others; its candidate blurs by group; and what is known of it."""

    series: Series
    blurs: list[dict[str, Blur]]
    facts: Facts


def is_list_of_arrays(y: Any) -> bool:
    return isinstance(y, list | tuple) and len(y) > 1 and all(getattr(one, "ndim", 0) for one in y)


def list_findings(y: Any, axes: Axes) -> list[Finding]:
    """A finding if `y` is a plain list of arrays, with nothing said of what the list is."""
    return [_LIST] * (is_list_of_arrays(y) and axes.channel is None and axes.time is None)


def exposures_of(y: Any, psf: Any, **maps: Any) -> list[Exposure]:
    """The images of a call, each with its PSF and its `maps`."""
    each = list(y) if isinstance(y, list | tuple) else [y]
    if not any(isinstance(one, Exposure) for one in each):
        each, maps = [Exposure(y, psf, **maps)], {}
    elif not all(isinstance(one, Exposure) for one in each):
        raise TypeError("the list holds both arrays and exposures: wrap each image in Exposure(y, psf)")
    if named := [name for name, given in maps.items() if given is not None]:
        raise ValueError(f"{named[0]}= belongs to one image: give it to each Exposure")
    each = [replace(one, psf=psf) if one.psf is None else one for one in each]
    if any(one.psf is None for one in each):
        raise TypeError("a PSF is needed: pass a kernel array, a blur from deconvzoo.psf, or 'auto'")
    return each


def _alone(one: Exposure, shared: Facts, axes: Axes, own_variance: bool) -> Gathered:
    variance = variance_of(one.y) if own_variance and one.variance is one.noise is None else one.variance
    series = checked_series(one.y, one.mask, variance, one.background, *axes)
    if one.noise is not None:
        shared = shared._replace(noise=checked_noise(one.noise))
    if one.saturation is not None:
        shared = shared._replace(saturation=finite_number(one.saturation, "saturation"))
    return Gathered(series, group_blurs(series, one.psf, one.y), shared)


def _given(one: Exposure, ndim: int) -> tuple[np.ndarray | None, float | None]:
    """Its shift and its scale, or None for what is to be found."""
    shift, scale = (None if isinstance(x, str) and x == "auto" else x for x in (one.shift, one.scale))
    if shift is not None:
        shift = numeric_array(shift, "shift").ravel()
        if len(shift) not in (1, ndim) or not np.isfinite(shift).all():
            raise ValueError(f"shift must be 'auto' or {ndim} numbers, one for each axis, not {one.shift!r}")
        shift = np.broadcast_to(shift, ndim)
    return shift, None if scale is None else positive_number(scale, "scale")


def _middle(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """A box in the middle of the first channel, and its corner."""
    shape, side = np.array(series.frame_shape), max(series.frame_shape)
    while np.minimum(shape, side).prod() > _SEARCHED:
        side = side * 3 // 4
    start = (shape - np.minimum(shape, side)) // 2
    check_pixels(
        values := series.read(0, 0, tuple(map(slice, start, start + np.minimum(shape, side)))).values
    )
    return values, start


def _further(first: Gathered, other: Gathered, stated: Stated, periodic: bool) -> Further:
    shape, own = first.series.frame_shape, other.series
    if (
        len(own.frame_shape) != len(shape)
        or own.groups != first.series.groups
        or (periodic and own.frame_shape != shape)
    ):
        raise ValueError(f"its shape {own.shape} does not go with the first exposure's, {first.series.shape}")
    shift = np.zeros(len(shape)) if periodic else stated.guess if stated.shift is None else stated.shift
    if shift is None:
        (a, from_a), (b, from_b) = _middle(first.series), _middle(own)
        shift = whole_shift(a, b, first.blurs[0], other.blurs[0]) + from_b - from_a
    corner = tuple(np.rint(shift).astype(int).tolist())
    if any(at >= m - 1 or at <= 1 - n for at, n, m in zip(corner, shape, own.frame_shape, strict=True) if at):
        raise ValueError(f"with a shift of {corner} it does not overlap the first exposure")
    box = [slice(at, at + n) for at, n in zip(corner, shape, strict=True)]
    blurs = [blurs_within(each, box) for each in other.blurs]
    return Further(own.reframed(corner, shape), blurs, other.facts, stated._replace(corner=corner))


def gathered(each: list[Exposure], shared: Facts, axes: Axes, own_variance: bool, periodic: bool) -> Gathered:
    """Check the exposures, and cut them to the first one's frame. Each may bring its `own_variance`."""
    if len(each) > 1 and (axes.time is not None or axes.groups is not None):
        raise ValueError(
            "several exposures do not go with "
            + either("time_axis= or channel_groups=", "a time axis")
            + ": restore one moment at a time"
        )
    with labelled(0 if len(each) > 1 else None, exposure_label):
        first = _alone(each[0], shared, axes, own_variance)
        origin, unit = _given(each[0], ndim := len(first.series.frame_shape))
    others, worlds = [], [getattr(one.y, "wcs", None) if one.wcs is None else one.wcs for one in each]
    seen = {hash(_middle(first.series)[0].tobytes())} if len(each) > 1 else set()
    for k, one in enumerate(each[1:], 1):
        with labelled(k, exposure_label):
            other, (shift, scale) = _alone(one, shared, axes, own_variance), _given(one, ndim)
            stated = Stated(
                shift if shift is None or origin is None else shift - origin,
                scale and scale / (unit or 1.0),
                shift_between(worlds[0], worlds[k], first.series.frame_shape) if shift is None else None,
                one.background is not None and each[0].background is not None,
            )
            if (mark := hash(_middle(other.series)[0].tobytes())) in seen:
                raise ValueError("it has the same pixels as an earlier one, whose noise would count twice")
            seen.add(mark)
            others.append(_further(first, other, stated, periodic))
    return first._replace(series=replace(first.series, others=tuple(others)))
