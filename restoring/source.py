"""The data that the engine fits: whole frames here, and in `tiles` the parts that stand for larger data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..imaging import Finding
from ..imaging.files import FileError
from ..imaging.finding import channel_label
from .blend import Blend
from .channel import Channel, Input
from .exposures.stated import Stated
from .finish import flux_findings
from .parts import representative_parts
from .problem import Problem


class Source:
    """The `inputs`, one for each channel. They are `aligned` if they may be the colours of one scene.

    `others` has the same for each further exposure, and what is stated of it.
    """

    #: Whether the inputs are all that will be restored.
    is_whole = True

    def __init__(
        self, inputs: Sequence[Input], aligned: bool = True, others: Sequence[tuple[list[Input], Stated]] = ()
    ) -> None:
        self.inputs, self.aligned, self.others = inputs, aligned, others

    def widened(self, k: int, channel: Channel) -> Channel:
        """Channel `k` with a model that stands for all of its data."""
        return channel

    def parts(self, channels: dict[int, Channel], problems: Sequence[Problem]) -> list[list[Problem]]:
        """What the image priors are scored on, for the `channels` of one scene and their `problems`."""
        return representative_parts(problems, widest(list(channels.values())))

    def tallied(self, screened: list[Finding], blend: Blend) -> list[Finding]:
        """The findings that count over all of a channel's pixels, with those of screening."""
        return screened + flux_findings(blend)


def widest(channels: Sequence[Channel]) -> list[int]:
    """The extent of their blurs along each axis."""
    extents = [one.selection.ranking.blur().extent(one.problem.grid.ndim) for one in channels]
    return np.max(extents, axis=0).tolist()


@contextmanager
def labelled(number: int | None, label: Callable[[int], str] = channel_label) -> Iterator[None]:
    """Name the channel, or whatever else has this `number`, in what the block refuses."""
    try:
        yield
    except ValueError as error:
        if number is not None and not isinstance(error, FileError):
            error.args = (label(number) + str(error),)
        raise
