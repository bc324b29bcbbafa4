"""Whether the stars or beads of an image show that its one PSF does not hold everywhere."""

import numpy as np

from ..imaging import Finding
from ..imaging.psf.free import Free
from ..imaging.psf.points import points_vary
from ..imaging.psf.varying import Varying
from ..imaging.wording import either
from .channel import Channel, Input, channel_of, compared
from .measurement import long_axes
from .task import Task


def _finding(blur: Varying, shape: tuple[int, ...], used: bool) -> Finding:
    kernels = map(
        blur.kernel_at,
        np.stack(np.meshgrid(*[np.linspace(0, n - 1, 3) for n in shape]), -1).reshape(-1, len(shape)),
    )
    widths = [np.sum(kernel**2) ** (-1 / len(shape)) for kernel in kernels]
    words = (
        f"the PSF changes over the field: the image's own points are {max(widths) / min(widths):.2f} times as"
        " wide in one place as in another. "
    )
    if used:
        words += "The PSF that they show was used in place of yours; "
        words += either("check_psf=False", "--no-check-psf") + " trusts yours"
    else:
        words += "Yours was used all the same, so fluxes may be off: pass "
        words += either(
            "psf.from_points(image, degree=2)", "the image as --psf, with --psf-points --psf-degree 2"
        )
    return Finding("psf_varies", words, widths=max(widths) / min(widths), used=used)


def shown_by_points(given: Input) -> Varying | None:
    """The PSF that the image's points show, if that varies and the one given does not."""
    blur, *rivals = given.blurs.values()
    if rivals or blur.priors or isinstance(blur, Varying | Free) or given.facts.haze:
        return None
    values, background = given.values, given.facts.background
    return (
        None
        if long_axes(values.shape) == 1
        else points_vary(values - background if np.any(background) else values)
    )


def under_its_points(given: Input, channel: Channel, found: Varying, task: Task, is_whole: bool) -> Channel:
    """The channel under the PSF that was `found` from its points. A part of more data is only told."""
    if used := is_whole and task.adapt:
        channel = channel_of(
            *compared(given._replace(blurs={"": found.for_data(given.values.shape)}), task), task
        )
    return channel.told([_finding(found, given.values.shape, used)])
