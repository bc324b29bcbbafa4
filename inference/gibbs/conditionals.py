"""The closed-form conditionals of the Gibbs sweep, as pure functions.

The paper gives them, unnumbered, after its equation (4). With ``P`` pixels and ``R = C / gamma``::

    x | y, gammas  ~  Normal(Sigma H' R_e^-1 y, Sigma),  Sigma = (H' R_e^-1 H + R_x^-1)^-1
    gamma_x | x    ~  Gamma(alpha_x + P / 2, beta_x + x' C_x^-1 x / 2)
    gamma_e | x, y ~  Gamma(alpha_e + P / 2, beta_e + (y - Hx)' C_e^-1 (y - Hx) / 2)

They work on whitened quantities and on logarithms, so that nothing cancels or underflows however far the
image's and the noise's spectra lie apart, in float32 too.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...imaging.arrays import Array, namespace
from ...models.frame import apply_transfer


class Spectra(NamedTuple):
    """``log s_x``, ``log s_e`` and the transfer function ``h`` at each real Fourier coefficient."""

    log_image: Array
    log_noise: Array
    transfer: Array

    def log_variances(self, log_gamma_x: Array, log_gamma_e: Array) -> tuple[Array, Array]:
        """Log variances of ``Hx`` and of ``e``."""
        xp = namespace(self.transfer)
        modulus = xp.abs(self.transfer)
        log_gain = 2 * xp.log(xp.maximum(modulus, xp.finfo(modulus.dtype).tiny))
        return log_gain + self.log_image - log_gamma_x, self.log_noise - log_gamma_e


def log_likelihood_terms(spectra: Spectra, y: Array, log_gamma_x: Array, log_gamma_e: Array) -> Array:
    """Each coefficient's share of ``log p(y | gamma_x, gamma_e)``, the paper's equation (4)."""
    log_variance = jnp.logaddexp(*spectra.log_variances(log_gamma_x, log_gamma_e))
    return -0.5 * (jnp.log(2 * jnp.pi) + log_variance + (y * jnp.exp(-0.5 * log_variance)) ** 2)


def standard_normal(key: Array, shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Drawn along one axis: XLA unrolls a short last one, which is slow to compile."""
    return jax.random.normal(key, (math.prod(shape),), dtype).reshape(shape)


def split(image_share: Array, noise_share: Array, whitened: Array, normal: Array) -> tuple[Array, Array]:
    """Draw image and noise, each in units of its prior deviation, given their whitened sum.

    The shares are those of the sum's variance: the Wiener gain, and one minus it.
    """
    xp = namespace(image_share, noise_share)
    image, noise = xp.sqrt(image_share), xp.sqrt(noise_share)
    return image * whitened + noise * normal, noise * whitened - image * normal


def draw_image(
    spectra: Spectra, y: Array, log_gamma_x: Array, log_gamma_e: Array, normal: Array
) -> tuple[Array, Array, Array]:
    """Turn standard normals into ``x ~ p(x | y, gamma_x, gamma_e)``.

    Returns ``x``, ``gamma_x x' C_x^-1 x`` and ``gamma_e (y - Hx)' C_e^-1 (y - Hx)``.
    """
    signal, noise = spectra.log_variances(log_gamma_x, log_gamma_e)
    # Undoing the phase of h leaves a real gain at each coefficient.
    xp = namespace(spectra.transfer)
    aligned = apply_transfer(xp.exp(-1j * xp.angle(spectra.transfer)), y)
    whitened = aligned * jnp.exp(-0.5 * jnp.logaddexp(signal, noise))
    image, residual = split(jax.nn.sigmoid(signal - noise), jax.nn.sigmoid(noise - signal), whitened, normal)
    return image * jnp.exp(0.5 * (spectra.log_image - log_gamma_x)), jnp.sum(image**2), jnp.sum(residual**2)


def precision_log_rate(log_beta: Array, log_gamma: Array, whitened_square: Array) -> Array:
    """Log rate of a gamma's conditional, ``beta + norm^2 / 2``; its shape is ``alpha + P / 2``.

    `whitened_square` is the squared norm times the current ``gamma``, as `draw_image` returns it. These
    rates are all that equation (3) needs of a draw of ``x``.
    """
    xp = namespace(log_beta, log_gamma, whitened_square)
    return xp.logaddexp(log_beta, xp.log(whitened_square / 2) - log_gamma)
