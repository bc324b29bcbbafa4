"""The order of the report, and writing it."""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
import numpy as np

from .. import plots
from ..imaging.files import atomic, check_writable
from ..imaging.files.errors import PathLike
from ..imaging.observation import pixels
from ..plots.pictures import is_colour
from ..results.comparison import Comparison
from ..results.restoration import Restoration
from ..version import __version__
from .markup import document, element, picture, table
from .sections import comparison_sections

_PICTURES = "The input, the {0}, its standard deviation, and the input less the blurred {0}."
_SIDE_VIEWS = " Under the plane are two side views, through its brightest structure."
_DATA = "The data that the models were compared on."
_REPLICATE = "One of the images that the models were compared on."
_SCORES = (
    "Each image prior restored one part of the data. Its score says how well it predicts the other part,"
    " less the best prior's, and its weight is its share in the result."
)


def _comparisons(result: Any) -> list[Comparison]:
    if isinstance(result, Restoration):
        return result.comparisons
    found = list(result) if isinstance(result, list | tuple) else [result]
    if not found or not all(isinstance(one, Comparison) for one in found):
        raise TypeError("a report needs a Restoration, a Comparison, or a list with a Comparison per channel")
    return found


def _channels(observed: Any, comparisons: list[Comparison]) -> list[np.ndarray]:
    """The data of each comparison. The channel axis is the one without which the shapes agree."""
    shapes = [tuple(comparison.settings["shape"]) for comparison in comparisons]
    if isinstance(observed, list | tuple) and [np.shape(one) for one in observed] == shapes:
        return [pixels(one) for one in observed]
    values = pixels(observed)
    if len(comparisons) == 1 and values.size == comparisons[0].settings.get("replicates", 0) * np.prod(
        shapes
    ):
        shapes *= comparisons[0].settings["replicates"]  # of which the first is shown
    if [values.shape] == shapes:
        return [values]
    for axis in range(values.ndim):
        if [values.shape[:axis] + values.shape[axis + 1 :]] * values.shape[axis] == shapes:
            return list(np.moveaxis(values, axis, 0))
    raise ValueError(
        f"observed has shape {values.shape}, but {len(shapes)} channel(s) of shape {shapes[0]} were compared"
    )


def _restoration(restoration: Restoration) -> Iterator[str]:
    yield element("h2", "Restoration")
    yield from (element("p", line) for line in restoration.summary())
    count, shape = len(restoration.comparisons), restoration.lazy("observed").shape
    together = count == 1 or is_colour(shape, restoration.channel_axis)
    exact = not any(m.solution.approximation for one in restoration.outcomes for m in one.blend.members)
    caption = _PICTURES.format("posterior mean" if exact else "restoration")
    outer = (restoration.channel_axis, restoration.time_axis)
    caption += _SIDE_VIEWS * (sum(n > 1 for axis, n in enumerate(shape) if axis not in outer) == 3)
    for channel in [None] if together else restoration.distinct_channels:
        yield picture(plots.plot_restoration(restoration, channel), caption)
    if restoration.scored:
        yield element("h3", "Image priors")
        yield table(restoration.formatted().rename_axis("prior"))
        yield picture(plots.plot_choice(restoration), _SCORES)


def _body(result: Any, comparisons: list[Comparison], channels: list[np.ndarray]) -> list[str]:
    several, parts, warnings = len(comparisons) > 1, [], []
    for k in result.distinct_channels if isinstance(result, Restoration) else range(len(comparisons)):
        comparison = comparisons[k]
        warnings += [f"channel {k}: " * several + message for message in comparison.warnings]
        parts.append(element("h2", f"Models of channel {k}" if several else "Models"))
        if channels:
            parts.append(
                picture(
                    plots.plot_data(channels[k]), _REPLICATE if "replicates" in comparison.settings else _DATA
                )
            )
        parts += comparison_sections(comparison)
    if isinstance(result, Restoration):
        parts[:0] = _restoration(result)
        warnings = result.warnings  # read last, since computing the pictures can add to them
    settings = ", ".join(f"{name} = {value}" for name, value in comparisons[0].settings.items())
    footer = element("footer", f"Written by deconvzoo {__version__}. Settings: {settings}.")
    return [*(element("p", f"Warning: {message}", "warning") for message in warnings), *parts, footer]


def write_report(
    path: PathLike,
    result: Comparison | Sequence[Comparison] | Restoration,
    *,
    title: str,
    observed: Any = None,
) -> None:
    """Write one HTML page with the ranking, warnings, diagnostics, spectrum fit and pictures.

    Parameters
    ----------
    path
        The page, which appears whole or not at all. A file that is there is replaced.
    result
        A restoration, whose standard deviation is computed if it has not been; a comparison; or a list
        with a comparison for each channel.
    title
        The heading, as plain text.
    observed
        The data that were compared, to show them: an array, or a list with one for each channel.
        A restoration has its own.
    """
    comparisons = _comparisons(result)
    channels = [] if observed is None or isinstance(result, Restoration) else _channels(observed, comparisons)
    target = check_writable(path, force=True)
    # The page is white and has no LaTeX, whatever the user's matplotlib settings are.
    with plots.offscreen(), matplotlib.style.context("default"):
        page = document(title, _body(result, comparisons, channels))
    with atomic(target) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")  # file names may not be UTF-8
