"""The kernel's target for the data as `compare` sees them: standardised, tapered, with pixels imputed.

There each coefficient is worth only ``c < 1`` degrees of freedom, and its image has no conditional. So the
sweep first draws the power of the other ``1 - c``, a chi-square times the coefficient's variance. That makes
it a whole coefficient, and leaves the posterior of the parameters as it was.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ...imaging import Periodogram
from ...imaging.arrays import Array, namespace
from ...models import Candidate
from ...models.precision import GAMMAS
from ..likelihood.blurred_periodogram import TINY_GAIN
from ..likelihood.marginal import log_unit
from .conditionals import Spectra, split
from .target import Place, Target

#: The chi-square is read from a table over these normal scores, since JAX's own sampler is far slower.
_SCORES = np.linspace(-7, 7, 1 << 13)
#: Transforms return rounding noise below this share of a spectrum's peak.
_ROUNDING = 1e-16


class TaperedTarget(Target):
    """A `candidate` under the likelihood of a periodogram. The image is the blurred one."""

    def __init__(self, candidate: Candidate, data: Periodogram) -> None:
        self.candidate, self._model, self.grid = candidate, candidate.structure.model, data.grid
        self._experiment, self._data, self.log_scale = candidate.experiment, data, data.log_scale
        self.coefficients = np.sqrt(self.grid.expand(data.ordinates))
        self.weights = self.grid.expand(data.count / self.grid.multiplicity)
        unseen = 1 - self.weights.max()
        self._table = 2 * special.gammainccinv(unseen / 2, special.ndtr(-_SCORES)) if unseen > 0 else None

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

    @property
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

    def draw(self, place: Place, key: Array) -> tuple[Array, Array, Array]:
        signal, noise = place.spectra.log_variances(*place.log_gammas)
        squares = self.weights * self.coefficients**2 * jnp.exp(-jnp.logaddexp(signal, noise))
        image_key, power_key, empty_key = jax.random.split(key, 3)
        if self._table is not None:
            score = jax.random.normal(power_key, self.grid.shape, jnp.float32).clip(_SCORES[0], _SCORES[-2])
            index, part = jnp.divmod((score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 1.0)
            low, high = (jnp.asarray(self._table)[index.astype(int) + k] for k in (0, 1))
            squares += low + part * (high - low)
        empty = np.nonzero(self.weights == 0)
        squares = squares.at[empty].set(jax.random.normal(empty_key, empty[0].shape) ** 2)
        normal = jax.random.normal(image_key, self.grid.shape, jnp.float32)
        share = jax.nn.sigmoid(signal - noise)
        image, residual = split(share, 1 - share, jnp.sqrt(squares), normal)
        return image, jnp.sum(image**2), jnp.sum(residual**2)
