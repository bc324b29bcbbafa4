"""The data that the engine fits: whole frames here, and in `tiles` the parts that stand for larger data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..imaging import Finding
from ..imaging.files import FileError
from ..imaging.finding import channel_label
from .blend import Blend
from .channel import Channel, Input
from .finish import flux_findings
from .parts import representative_parts
from .problem import Problem


class Source:
    """The `inputs`, one for each channel. They are `aligned` if they may be the colours of one scene."""

    def __init__(self, inputs: Sequence[Input], aligned: bool = True) -> None:
        self.inputs, self.aligned = inputs, aligned

    def widened(self, k: int, channel: Channel) -> Channel:
        """Channel `k` with a model that stands for all of its data."""
        return channel

    def parts(self, channels: dict[int, Channel], problems: Sequence[Problem]) -> list[list[Problem]]:
        """What the image priors are scored on, for the `channels` of one scene and their `problems`."""
        return representative_parts(problems, widest(list(channels.values())))

    def tallied(self, channel: Channel, blend: Blend) -> list[Finding]:
        """The findings that count over all of the channel's pixels."""
        return channel.prepared.findings() + flux_findings(blend)


def widest(channels: Sequence[Channel]) -> list[int]:
    """The extent of their blurs along each axis."""
    extents = [one.selection.ranking.blur().extent(one.problem.grid.ndim) for one in channels]
    return np.max(extents, axis=0).tolist()


@contextmanager
def labelled(channel: int | None) -> Iterator[None]:
    """Name the channel in what the block refuses."""
    try:
        yield
    except ValueError as error:
        if channel is not None and not isinstance(error, FileError):
            error.args = (channel_label(channel) + str(error),)
        raise
