"""Point spread functions.

Sizes are in pixels, except for microscopes. Any parameter may be a NumPyro prior in place of a number, and is
then learned: ``disk(dist.Uniform(1, 8))``. Wherever a blur is expected, a plain array is taken as a kernel.
"""

from .blur import Blur, as_blur
from .families import airy, auto, disk, gaussian, identity, moffat, motion, sinc, transfer
from .free import free
from .measured import kernel
from .microscopes import confocal, light_sheet, two_photon, widefield
from .points import from_points
from .psfex import from_psfex
from .varying import varying

__all__ = [
    "Blur",
    "airy",
    "as_blur",
    "auto",
    "confocal",
    "disk",
    "free",
    "from_points",
    "from_psfex",
    "gaussian",
    "identity",
    "kernel",
    "light_sheet",
    "moffat",
    "motion",
    "sinc",
    "transfer",
    "two_photon",
    "varying",
    "widefield",
]
