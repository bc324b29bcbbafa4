"""What a model function is told about the experiment."""

from typing import Any

import jax
import numpy as np
import numpyro
from numpyro.primitives import Messenger

from ..imaging.arrays import Array, namespace, numeric_array, whole_number
from ..imaging.fourier import Grid, hartley, mirror
from ..imaging.psf.blur import Blur, as_blur, checked_blur
from .psd import Frequencies, PsdFunction

#: Stands for the logarithm of a PSD's zeros: a little below that of the smallest float64.
LOG_ZERO = -746.0


class PsdError(ValueError):
    """A PSD function returned something that no spectrum can be."""


def log_psd(psd: PsdFunction, nu: Frequencies) -> Array:
    """The logarithm of a PSD at `nu`, checked wherever its values are known."""
    if not callable(psd):
        raise PsdError(f"must be a function of nu, not {type(psd).__name__}")
    if hasattr(psd, "log"):
        return psd.log(nu)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        values = psd(nu)
    if values is None or callable(values):
        raise PsdError("must return an array; a built-in family is called first, as in psd.white()")
    if np.iscomplexobj(values):
        raise PsdError("is complex: a PSD is real")
    if not _traced(values):
        values = np.asarray(values, dtype=np.float64)
        if (values < 0).any():
            raise PsdError(f"is negative (down to {np.nanmin(values):.3g}): a PSD is a variance")
    xp = namespace(values)
    return xp.where(values == 0, LOG_ZERO, xp.log(xp.where(values == 0, 1.0, values)))


def _traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


class _PerImage(Messenger):
    """Hands a PSD the parameters that it samples under a plate with that plate's axes before those of nu.

    The axes of a vector stay first, so that ``w[0]`` means what it does with no plate.
    """

    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        super().__init__()

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and msg["cond_indep_stack"]:
            value, own = msg["value"], msg["fn"].event_dim
            turned = namespace(value).moveaxis(value, tuple(range(-own, 0)), tuple(range(own)))
            msg["value"] = turned[(..., *[None] * self.ndim)]


@jax.tree_util.register_static
class Frame:
    """A periodic image shape and a blur: the first argument of every model function.

    Models live on the real Fourier (Hartley) coefficients of an image, an array of the image's own shape.
    The transform is orthonormal, so a density over coefficients is the density over pixels.

    Parameters
    ----------
    shape
        The image's shape.
    psf
        A kernel array, or a blur from `deconvzoo.psf`.
    """

    def __init__(self, shape: tuple[int, ...] | int, psf: Any) -> None:
        self.shape = tuple(whole_number(n, "each axis of shape", 1) for n in np.ravel(shape).tolist())
        self.grid = Grid(self.shape)
        self.psf = (checked_blur if isinstance(psf, Blur) else as_blur)(psf, self.shape)

    @property
    def nu(self) -> Frequencies:
        """The frequencies at which PSDs are evaluated."""
        return self.grid.nu

    def log_psd(self, psd: PsdFunction) -> Array:
        """The logarithm of a PSD at each coefficient."""
        with _PerImage(len(self.shape)):
            return self.grid.expand(log_psd(psd, self.nu))

    def transfer(self) -> Array:
        """The transfer function at each coefficient. The blur's learned parameters are sampled here."""
        values = {name: numpyro.sample(name, prior) for name, prior in self.psf.priors.items()}
        if any(np.shape(value) != self.psf.priors[name].shape() for name, value in values.items()):
            raise ValueError(
                "a blur with learned parameters is one for all images: apply it outside the plate"
            )
        return self.grid.expand(self.psf.at(values).on(self.grid))

    def blur(self, x: Array) -> Array:
        """The coefficients of ``Hx``, from those of ``x``."""
        return apply_transfer(self.transfer(), x)

    def fourier(self, image: Any) -> Array:
        """The coefficients of an image or a stack. None stays None, so ``obs=frame.fourier(y)`` simulates."""
        if image is None:
            return None
        if not _traced(image):
            image = numeric_array(image, "the image")
            if not np.isfinite(image).all():
                raise ValueError(
                    "the image has NaN or infinite values: only compare and deconvolve fill gaps"
                )
        if image.shape[-len(self.shape) :] != self.shape:
            raise ValueError(f"the image has shape {image.shape}, but the frame has shape {self.shape}")
        return hartley(image, len(self.shape))

    def pixels(self, coefficients: Array) -> Array:
        """The image, or the stack of images, with these coefficients."""
        stack = coefficients if _traced(coefficients) else np.asarray(coefficients, dtype=np.float64)
        if stack.shape[-len(self.shape) :] != self.shape:
            raise ValueError(
                f"the coefficients have shape {stack.shape}, but the frame has shape {self.shape}"
            )
        return hartley(stack, len(self.shape))


def apply_transfer(transfer: Array, x: Array) -> Array:
    """Convolve real Fourier coefficients: the phase of ``h`` mixes each with that of ``-nu``."""
    return transfer.real * x - transfer.imag * mirror(x, transfer.ndim)
