"""Is a model any good? A posterior predictive check on the whitened spectrum.

Under the model, the periodogram divided by its expectation is a field of unit exponentials. Two statistics
look for departures from that: sums over blocks of frequencies, which a wrong shape moves, and the largest
single value, which a periodic pattern raises. Their distributions given the parameters are known, so each
p-value is a tail probability averaged over posterior draws, with no simulated replicates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..imaging import Periodogram
from ..inference.image.hypothesis import Hypothesis

#: Each of the two statistics is tested at this level, so a true model fails at most 4 % of the time.
LEVEL = 0.02
_RINGS, _SECTORS = 8, 4


@dataclass(frozen=True)
class PredictiveCheck:
    """The outcome of the check. Small p-values mean that data like these would not come from the model."""

    name: str
    #: For the shape of the spectrum, and for its highest isolated peak.
    p_shape: float
    p_peak: float
    #: Where that peak is, in cycles per sample, and how many times the model's power it has.
    peak_frequency: tuple[float, ...]
    peak_ratio: float
    #: Periodogram over model, centred like `numpy.fft.fftshift`; NaN where a frequency is not used.
    whitened: np.ndarray

    @property
    def p_value(self) -> float:
        """Both tests together, by Bonferroni's bound."""
        return min(1.0, 2 * min(self.p_shape, self.p_peak))

    @property
    def passed(self) -> bool:
        return min(self.p_shape, self.p_peak) >= LEVEL

    def __repr__(self) -> str:
        if self.passed:
            return f"{self.name} is consistent with the data's spectrum (p = {self.p_value:.2f})"
        faults = []
        if self.p_peak < LEVEL:
            where = ", ".join(f"{nu:.3f}" for nu in self.peak_frequency)
            faults.append(
                f"at frequency ({where}) they have {self.peak_ratio:.0f} times its power, as a stripe or"
                f" other periodic pattern would (p = {self.p_peak:.1g})"
            )
        if self.p_shape < LEVEL:
            faults.append(f"their spectrum has another shape (p = {self.p_shape:.1g})")
        return (
            f"{self.name} does not describe the data: {', and '.join(faults)}."
            " Model probabilities and error bars assume that it does"
        )


def _blocks(data: Periodogram) -> np.ndarray:
    """Label each frequency with a ring, and beyond 1-D with a sector of it."""
    nu = data.grid.nu
    radius = np.sqrt(sum(n**2 for n in nu) / len(nu))
    rings = _RINGS * (_SECTORS if len(nu) == 1 else 1)
    ring = np.minimum((np.sqrt(2 * radius) * rings).astype(int), rings - 1)
    sector = (
        0 if len(nu) == 1 else np.rint(np.arctan2(nu[-2], nu[-1]) / np.pi * _SECTORS).astype(int) % _SECTORS
    )
    return np.broadcast_to(ring * _SECTORS + sector, data.grid.half_shape).ravel()


def whiten(data: Periodogram, hypothesis: Hypothesis) -> np.ndarray:
    """The periodogram over its expectation, 0 where a frequency is not used."""
    return data.ordinates / sum(hypothesis.wiener().expected(data))


def predictive_check(
    name: str, data: Periodogram, mode: Hypothesis, draws: list[Hypothesis]
) -> PredictiveCheck:
    """Test the data against the posterior `draws`; the map and the peak are those at the `mode`."""
    grid, blocks = data.grid, _blocks(data)
    freedom = np.bincount(blocks, data.count.ravel())
    used = freedom >= 2
    # A frequency that is its own conjugate is a real number, whose square has a longer tail.
    real = np.all([np.isin(nu, (0.0, -0.5)) for nu in np.broadcast_arrays(*grid.nu)], axis=0)
    tests = np.sum(grid.multiplicity * (data.count > 0)) / 2
    p_values = []
    for hypothesis in draws:
        ratio = whiten(data, hypothesis)
        means = np.bincount(blocks, (ratio * data.count).ravel())[used] / freedom[used]
        # Wilson and Hilferty: the cube root of a chi-square is nearly normal.
        scores = (np.cbrt(means) - 1 + 2 / (9 * freedom[used])) * np.sqrt(4.5 * freedom[used])
        peaks = data.replicates * np.array([ratio[real].max(), 2 * ratio[~real].max(initial=0.0)])
        least = special.chdtrc(data.replicates * np.array([1, 2]), peaks).min()
        p_values.append((special.chdtrc(max(used.sum(), 1), scores @ scores), -np.expm1(-tests * least)))
    p_shape, p_peak = np.mean(p_values, axis=0)
    ratio = whiten(data, mode)
    peak = tuple(float(nu) for nu in grid.nu_at(np.asarray(ratio.argmax())))
    whitened = np.fft.fftshift(grid.expand(np.where(data.count > 0, ratio, np.nan)))
    return PredictiveCheck(name, float(p_shape), float(p_peak), peak, float(ratio.max()), whitened)
