"""The data as the likelihood sees them: power and degrees of freedom at each frequency."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .fourier import Grid
from .observation import Observation

#: Shares of each axis that a Tukey taper may cover, mildest first. 1 is Hann's window, and 2 its square.
_TAPERS = (0.125, 0.25, 0.5, 1.0, 2.0)
#: Filtering in float64 cannot tell spectra apart over a wider range than this.
DYNAMIC_RANGE = 1e13
# Float64 pixels hold only their own rounding errors below this share of the spectrum's peak.
_ROUNDING = 1e-28
#: A transform returns rounding noise below this share of its peak. The second keeps a zero from a logarithm.
_TRANSFORM_NOISE, _TINY = 1e-16, 1e-300
#: A tapered periodogram is not used below this share of its peak.
_TAPERED_FLOOR = 0.01 / DYNAMIC_RANGE
#: Removing the mean empties the frequencies at which the taper's response is above this.
_MAIN_LOBE = 0.1
#: A taper will do if leakage raises the spectrum by this factor at under this share of the frequencies.
_DROWNED, _FEW_DROWNED = 1.5, 0.01
#: Frequencies are left out if over this share are below the floor, but not if under the second would stay.
_MANY_LOST, _FEW_KEPT = 0.05, 0.1
#: The level there is a geometric mean over this many neighbours, with zeros at this share of the floor.
_NEIGHBOURS, _ZEROS = 5, 1e-3


@dataclass(frozen=True)
class Periodogram:
    """Sufficient statistics of ``log L = -1/2 sum(count * log(2 pi v) + power / v)``.

    For periodic data ``v`` is their PSD, and the likelihood is exact. For tapered data ``v`` is the PSD
    passed through `expected`: the debiased Whittle likelihood (Sykulski et al., Biometrika 2019).
    """

    grid: Grid
    count: np.ndarray
    power: np.ndarray
    #: The taper's autocorrelation, or None without a taper.
    lag_window: np.ndarray | None
    standardized: bool
    #: Log of the factor that the data were divided by.
    log_scale: float
    #: The share of frequencies left out because their power is lost to rounding.
    unresolved: float = 0.0
    #: The share of each axis that the taper covers.
    taper: float = 0.0
    #: If these data are a coadd: the differences between its exposures, which hold noise alone.
    spare: "Periodogram | None" = None
    #: What turns the log density of the two into that of the exposures.
    log_jacobian: float = 0.0
    #: The number of images whose periodograms were added.
    replicates: int = 1
    #: The share of the data's degrees of freedom that the taper leaves.
    efficiency: float = 1.0
    #: Under a taper, for each axis: how many steps apart frequencies are about independent.
    spacing: tuple[float, ...] = ()

    @functools.cached_property
    def freedom(self) -> float:
        """The total number of degrees of freedom."""
        return float(self.count.sum())

    @property
    def ordinates(self) -> np.ndarray:
        """The power for one degree of freedom; 0 where a frequency is not used."""
        return self.power / np.where(self.count > 0, self.count, np.inf)

    def thinned(self) -> "Periodogram":
        """The same degrees of freedom on fewer frequencies, which are far enough apart to be independent."""
        if not self.spacing:
            return self
        weights = []
        for nu, size, spacing in zip(self.grid.nu, self.grid.shape, self.spacing, strict=True):
            steps = np.rint(np.abs(nu) * size)
            weights.append(spacing * (np.rint(np.rint(steps / spacing) * spacing) == steps))
        weight = functools.reduce(np.multiply, weights)
        return replace(self, count=self.count * weight, power=self.power * weight, spacing=())

    def expected(self, psd: np.ndarray, *, keep_mean: bool = False) -> np.ndarray:
        """The mean periodogram of a field with this PSD: the taper smears each frequency over the others."""
        if self.lag_window is None or psd.min() == psd.max():
            return psd
        if self.standardized and not keep_mean:
            psd = psd.copy()
            psd.flat[0] = 0.0
        smeared = self.grid.windowed(psd, self.lag_window)
        # Below this floor the transforms return rounding noise, which may be negative.
        return np.maximum(smeared, _TRANSFORM_NOISE * smeared.max() + _TINY, out=smeared)

    def log_unit(self, psd: np.ndarray) -> float:
        """Log of what a PSD is divided by, so that a constant factor in it does not matter: its mean."""
        return math.log(np.vdot(self.count, psd) / self.freedom + _TINY) if self.standardized else 0.0


def _tukey(size: int, share: float) -> np.ndarray:
    """A Tukey window sampled at the pixel centres, so that no pixel is thrown away."""
    from_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_edge / (min(share, 1) * size / 2), 1.0)) ** (2 * max(share, 1))


def _outer(factors: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, factors)


def tapered(
    tiles: np.ndarray, grid: Grid, share: float, observation: Observation, size: float
) -> Periodogram:
    """The periodogram averaged over a stack of tapered `tiles`, which together hold `size` samples."""
    windows = [_tukey(n, share) for n in tiles.shape[1:]]
    windows = [w / np.linalg.norm(w) for w in windows]
    responses = [np.abs(np.fft.fft(w, n)) ** 2 for w, n in zip(windows, grid.shape, strict=True)]
    taper = _outer(windows)
    if observation.standardized:
        tiles = tiles - np.sum(tiles * taper, axis=grid.axes, keepdims=True) / taper.sum()
    ordinates = grid.size * np.mean(np.abs(grid.forward(tiles * taper)) ** 2, axis=0)
    # Tapering and padding make neighbouring ordinates alike: each is worth less than a free one.
    efficiency = 1 / math.prod(w.size * np.sum(w**4) for w in windows)
    count = grid.multiplicity * (efficiency * size / grid.size)
    if observation.standardized:
        lobe = _outer([r[:n] / r[0] for r, n in zip(responses, grid.half_shape, strict=True)])
        count[lobe > _MAIN_LOBE] = 0.0
    lag_window = _outer([np.fft.ifft(r).real for r in responses])
    scale = math.log(observation.scale)
    data = Periodogram(grid, count, count * ordinates, lag_window, observation.standardized, scale)
    spacing = tuple(float(n * np.sum(w**4)) for w, n in zip(windows, grid.shape, strict=True))
    return replace(data, taper=share, efficiency=float(efficiency), spacing=spacing)


def _steadied(data: Periodogram) -> np.ndarray:
    """The periodogram smeared twice, which fills the near-zeros that any taper would."""
    return data.expected(data.expected(data.ordinates))


def _mildest(observation: Observation, values: np.ndarray, observed: int) -> Periodogram:
    """The periodogram under the mildest taper at which strong frequencies do not drown the weak ones."""

    @functools.lru_cache(2)
    def under(share: float) -> Periodogram:
        return tapered(values[None], observation.grid, share, observation, observed)

    spectrum = _steadied(under(1.0))
    for share in _TAPERS[:-1]:
        if share == 1.0:
            spectrum = _steadied(under(2.0))
        if (
            np.mean(under(share).expected(spectrum) > _DROWNED * spectrum + spectrum.max() / DYNAMIC_RANGE)
            < _FEW_DROWNED
        ):
            return under(share)
    return under(_TAPERS[-1])


def _resolved(data: Periodogram, floor: float) -> Periodogram:
    """Leave out the frequencies at which a smooth spectrum has fallen below `floor` times its peak."""
    ordinates = data.ordinates
    floor *= ordinates.max()
    if np.mean(ordinates[data.count > 0] < floor) < _MANY_LOST:
        return data
    # Judged by the neighbourhood, since choosing ordinates by their own values would bias them.
    level = ndimage.uniform_filter(np.log(ordinates + _ZEROS * floor), _NEIGHBOURS, mode="nearest")
    kept = level > math.log(floor)
    if kept.mean() < _FEW_KEPT:  # the spectrum is a few lines, and its zeros are the information
        return data
    return replace(data, count=data.count * kept, power=data.power * kept, unresolved=1 - kept.mean())


def periodogram(observation: Observation, filled: np.ndarray | None = None) -> Periodogram:
    """The periodogram of the data, or of `filled`, a copy whose missing pixels have been imputed."""
    values, grid = observation.values if filled is None else filled, observation.grid
    observed = values.size - int(observation.missing.sum())
    if grid.shape != values.shape:
        return _resolved(_mildest(observation, values, observed), _TAPERED_FLOOR)
    count = grid.multiplicity * (observed / values.size)
    if observation.standardized:
        count.flat[0] = 0.0
    power = count * np.abs(grid.forward(values)) ** 2
    data = Periodogram(grid, count, power, None, observation.standardized, math.log(observation.scale))
    return _resolved(data, _ROUNDING)


def pooled(observation: Observation, blocks: Iterable[np.ndarray], taper: float) -> Periodogram:
    """The periodogram of `blocks` that have the `observation`'s shape and units, under this `taper`."""
    each = (tapered(values[None], observation.grid, taper, observation, values.size) for values in blocks)
    total = functools.reduce(lambda a, b: replace(a, count=a.count + b.count, power=a.power + b.power), each)
    return _resolved(total, _TAPERED_FLOOR)
