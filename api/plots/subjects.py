"""The plain data that each figure reads. The results have these attributes, and so may any other object."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pandas as pd


class Chains(Protocol):
    """A model's draws by name, (chain, draw)."""

    @property
    def name(self) -> str: ...

    @property
    def draws(self) -> Mapping[str, np.ndarray]: ...


class RunningEvidence(Protocol):
    """Chib's estimate by number of draws, its final value and error, and quadrature's value."""

    @property
    def name(self) -> str: ...

    @property
    def running(self) -> pd.Series | None: ...

    @property
    def log_evidence(self) -> float: ...

    @property
    def error(self) -> float: ...

    @property
    def reference(self) -> float: ...


class Spectrum(Protocol):
    """Power by frequency, in the columns ``data``, ``model``, ``image`` and ``noise``."""

    @property
    def name(self) -> str: ...

    @property
    def spectrum(self) -> pd.DataFrame: ...


class Ranking(Protocol):
    """A row for each model, best first, with its ``probability`` and ``log_evidence``."""

    @property
    def table(self) -> pd.DataFrame: ...


class Choice(Protocol):
    """A row for each image prior, best first, with its ``score``, ``error`` and ``weight``."""

    @property
    def choice(self) -> pd.DataFrame: ...


class RestoredImages(Protocol):
    """Four arrays of one shape, and the axis of their channels if they have one.

    A result's ``lazy``, ``time_axis`` and ``psf`` are used too, where they exist.
    """

    @property
    def observed(self) -> np.ndarray: ...

    @property
    def mean(self) -> np.ndarray: ...

    @property
    def std(self) -> np.ndarray: ...

    @property
    def residual(self) -> np.ndarray: ...

    @property
    def channel_axis(self) -> int | None: ...
