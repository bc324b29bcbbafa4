"""The kernel's target for the data as `compare` sees them: standardised, tapered, with pixels imputed.

There each coefficient is worth only ``c < 1`` degrees of freedom, and its image has no conditional. So the
sweep first draws the power of the other ``1 - c``, a chi-square times the coefficient's variance. That makes
it a whole coefficient, and leaves the posterior of the parameters as it was.
"""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ...imaging import Periodogram
from ...imaging.arrays import Array, namespace
from ...models import Candidate
from ...models.precision import GAMMAS
from ..floors import TINY
from ..likelihood.blurred_periodogram import TINY_GAIN
from ..likelihood.marginal import log_unit
from .conditionals import Spectra, split, standard_normal
from .target import Place, Target

#: The chi-square is read from a table over these normal scores, since JAX's own sampler is far slower.
_SCORES = np.linspace(-6, 6, 1 << 12)
#: Transforms return rounding noise below this share of a spectrum's peak.
_ROUNDING = 1e-16


class TaperedTarget(Target):
    """A `candidate` under the likelihood of a periodogram. The image is the blurred one."""

    def __init__(self, candidate: Candidate, data: Periodogram) -> None:
        self.candidate, self._model, self.grid = candidate, candidate.structure.model, data.grid
        self._experiment, self._data, self.log_scale = candidate.experiment, data, data.log_scale
        self.coefficients = np.sqrt(self.grid.expand(data.ordinates))
        self.weights = self.grid.expand(data.count / self.grid.multiplicity)
        self._count, self._log_level = data.count.astype(np.float32), np.log(data.ordinates + TINY)
        unseen = max(1 - self.weights.max(), TINY)
        self._table = np.float32(2 * special.gammainccinv(unseen / 2, special.ndtr(-_SCORES)))

    def _smeared(self, log_psd: Array) -> Array:
        """The log of `Periodogram.expected`, at each coefficient."""
        xp, data = namespace(log_psd), self._data
        if data.lag_window is None or not np.ndim(log_psd):
            return log_psd
        peak = log_psd.max()
        psd = xp.exp(log_psd - peak)
        flat = xp.ptp(log_psd) == 0
        psd = xp.where(self._is_mean & ~flat, 0.0, psd)
        smeared = xp.fft.fftn(xp.fft.ifftn(psd) * data.lag_window).real
        return xp.log(xp.maximum(smeared, _ROUNDING * smeared.max())) + peak

    @cached_property
    def _is_mean(self) -> np.ndarray:
        return (np.arange(self.grid.size) == 0).reshape(self.grid.shape) & self._data.standardized

    def _spectra(self, log_image: Array, log_noise: Array, transfer: Array) -> tuple[Spectra, Array]:
        logs, units = [], []
        gain = namespace(transfer).maximum(abs(self.grid.expand(transfer)) ** 2, TINY_GAIN)
        for gamma, log_psd in zip(GAMMAS, map(self.grid.expand, (log_image, log_noise)), strict=True):
            xp = namespace(log_psd)
            peak = xp.where(self._is_mean, -xp.inf, log_psd).max()
            log_psd = xp.where(self._is_mean, peak, log_psd)
            mean = xp.log(xp.sum(self.weights * xp.exp(log_psd - peak)) / self.freedom) + peak
            units.append(log_unit(self.candidate, self._data, gamma, mean))
            blurred = log_psd + namespace(gain).log(gain) if gamma == "gamma_x" else log_psd
            logs.append(self._smeared(blurred) - units[-1])
        return Spectra(logs[0], logs[1], np.ones(())), jnp.array(units) - 2 * self.log_scale

    def _whitened(self, place: Place) -> tuple[Array, Array, Array]:
        """On the half-plane: the log of variance over ordinate, the image's share, and power over variance.

        As ratios they need only float32, in which a sweep is several times as fast.
        """
        half = (..., slice(self.grid.half_shape[-1]))
        signal, noise = (
            (jnp.broadcast_to(log, self.grid.shape)[half] - self._log_level).astype(jnp.float32)
            for log in place.spectra.log_variances(*place.log_gammas)
        )
        lesser = jnp.exp(-jnp.abs(signal - noise))
        log_variance = jnp.maximum(signal, noise) + jnp.log(1 + lesser)
        share = jnp.where(signal > noise, 1.0, lesser) / (1 + lesser)
        return log_variance, share, jnp.where(self._count > 0, self._count * jnp.exp(-log_variance), 0.0)

    def sums(self, place: Place) -> tuple[Array, Array]:
        log_variance, _, squares = self._whitened(place)
        of_priors = jnp.sum(jnp.exp(place.log_betas + place.log_gammas))
        return self._count * log_variance, jnp.sum(squares, dtype=float) / 2 + of_priors

    def draw(self, place: Place, key: Array) -> tuple[Array, Array, Array]:
        """A frequency and its conjugate are two coefficients that share a spectrum and a power."""
        _, share, squares = self._whitened(place)
        multiplicity = self.grid.multiplicity.astype(np.float32)
        present = np.array([multiplicity > k for k in range(2)])
        image_key, power_key = jax.random.split(key)
        squares = jnp.broadcast_to(squares / multiplicity, present.shape)
        if self.weights.min() < 1:
            score = standard_normal(power_key, present.shape, jnp.float32)
            index = jnp.rint((score - float(_SCORES[0])) / float(_SCORES[1] - _SCORES[0])).astype(jnp.int32)
            squares += jnp.where(self._count > 0, jnp.take(self._table, index, mode="clip"), score**2)
        normal = standard_normal(image_key, present.shape, jnp.float32)
        image, residual = split(share, 1 - share, jnp.sqrt(squares), normal)
        return image, jnp.sum(present * image**2, dtype=float), jnp.sum(present * residual**2, dtype=float)
