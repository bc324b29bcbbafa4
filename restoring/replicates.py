"""Screening a set of replicates, for little more than it costs to screen one image."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..imaging import Blur, Finding
from ..imaging.replicates import replicate_label
from ..imaging.wording import either
from .screening.examination import examine

#: Scenes are compared in their middles, of about this many samples.
_COMPARED = 4096
#: Scenes are alike if their phases agree by this many standard errors. Leakage can double a standard error.
_ALIKE = 8.0


def _oddities(values: np.ndarray) -> tuple[float, int]:
    """Its largest step between neighbours, as a defect makes; and how many are 0, as under clipping."""
    values = values.squeeze()
    steps = np.abs(values[(slice(1, None),) * values.ndim] - values[(slice(-1),) * values.ndim])
    return float(np.fmax.reduce(steps, None, initial=0.0)), int(np.count_nonzero(steps == 0))


def _likeness(images: Sequence[np.ndarray]) -> float:
    """By how many standard errors each image's Fourier phases agree with those of the next."""
    side = round(_COMPARED ** (1 / images[0].squeeze().ndim))
    middle = tuple(slice(start := max(n - side, 0) // 2, start + side) for n in images[0].shape)
    parts = np.array([values[middle] for values in images])
    axes, seen = tuple(range(1, parts.ndim)), ~np.isnan(parts)
    # A gap that all images share would make them alike.
    if not (seen := seen.all(axis=0)).any():
        return 0.0
    taper = seen * math.prod(np.ix_(*[np.hanning(n + 2)[1:-1] for n in seen.shape]))
    parts = np.nan_to_num(parts)
    parts = taper * (parts - np.sum(parts * taper, axes, keepdims=True) / taper.sum())
    phases = np.fft.ifftn(np.sign(np.fft.fftn(parts, axes=axes)), axes=axes).real.reshape(len(parts), -1)
    terms = phases[1:] * phases[:-1]
    return float(terms.sum() / (np.linalg.norm(terms) or 1.0))


def screened(images: Sequence[np.ndarray], blurs: Collection[Blur], screen: bool) -> list[Finding]:
    """The findings about pixels that are used as they are. Of several images, the two oddest are examined."""
    if len(images) == 1:
        return examine(images[0], blurs, screen).left_in()
    if not screen:
        return []
    oddest = sorted(set(np.argmax([_oddities(values) for values in images], axis=0).tolist()))
    found = [
        one.about(replicate_label(k), replicate=k)
        for k in oddest
        for one in examine(images[k], blurs).left_in()
    ]
    if (likeness := _likeness(images)) > _ALIKE:
        words = (
            "the images have detail in common, which the joint evidence counts once for each of them: if they"
            " show one scene, pass " + either("a list of Exposure(y, psf)", "--exposures")
        )
        found.append(Finding("replicates_alike", words, standard_errors=likeness))
    return found
