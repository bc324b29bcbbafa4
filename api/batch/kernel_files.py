"""The PSF that was used, as a file that ``--psf`` reads for other images."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..imaging import Blur, files


def write_kernel(
    path: Path, blurs: Sequence[Blur], ndim: int, picture: files.Picture, force: bool
) -> files.Written:
    """One kernel if all channels of the `picture` share it, and else one for each along their axis."""
    kernels = [np.asarray(blur.kernel(ndim)) for blur in blurs]
    reach = np.max([kernel.shape for kernel in kernels], axis=0) // 2
    kernels = [
        np.pad(
            kernel, [(far - n // 2, far - (n - 1) // 2) for far, n in zip(reach, kernel.shape, strict=True)]
        )
        for kernel in kernels
    ]
    shared = all(np.array_equal(kernel, kernels[0]) for kernel in kernels)
    axis = picture.independent_axes[0] if len(picture.independent_axes) == 1 else 0
    data = kernels[0] if shared else np.stack(kernels, axis)
    history = "PSF " + ", ".join(dict.fromkeys(map(repr, blurs)))
    return files.write(path, data, force=force, history=history, value_range=(0.0, float(data.max())))
