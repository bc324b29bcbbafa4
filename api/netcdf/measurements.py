"""An exposure as groups: its values and spectra, its noise, and its operator."""

from typing import Any

import numpy as np
import xarray as xr

from ..imaging import Blur, Grid, Observation
from ..imaging.accuracy import FULL, LARGE_STACK
from ..imaging.operators.instrument import Instrument, Pose
from ..inference import ImagePosterior
from ..inference.image.averaging import Component
from ..inference.image.hypothesis import Wiener
from ..models.likelihoods.censored import Bounds
from ..restoring.measurement import Measurement
from ..restoring.noise.law import Law
from .blurs import join_parts, pack_blur, unpack_blur
from .container import Groups, details, group, own_axes


def pack_posterior(posterior: ImagePosterior) -> xr.Dataset:
    observation, components = posterior.observation, posterior.components
    grid = observation.grid
    nu = [f"half_nu_{axis}" for axis in range(grid.ndim)]

    def stacked(along: str, arrays: list[np.ndarray]) -> tuple[list[str], np.ndarray]:
        return [along, *nu], np.stack([np.broadcast_to(array, grid.half_shape) for array in arrays])

    transfers = [component.wiener.transfer for component in components]
    if all(np.array_equal(transfer, transfers[0]) for transfer in transfers[1:]):
        transfers = transfers[:1]
    variables = {
        "values": ([f"sample_{axis}" for axis in range(grid.ndim)], observation.values),
        "weight": ("component", [component.weight for component in components]),
        "spread": ("component", [component.spread for component in components]),
        "left": ("component", [component.left for component in components]),
        "image": stacked("component", [component.wiener.image for component in components]),
        "noise": stacked("component", [component.wiener.noise for component in components]),
        "transfer_real": stacked("blur", [transfer.real for transfer in transfers]),
        "transfer_imag": stacked("blur", [transfer.imag for transfer in transfers]),
    }
    return group(
        variables,
        offset=observation.offset,
        scale=observation.scale,
        standardized=observation.standardized,
        grid=grid.shape,
        solver_error=posterior.solver_error,
        hasty=posterior.accuracy == LARGE_STACK,
    )


def unpack_posterior(dataset: xr.Dataset) -> ImagePosterior:
    about, arrays = details(dataset), {name: dataset[name].values for name in dataset}
    observation = Observation(
        values=arrays["values"],
        offset=about["offset"],
        scale=about["scale"],
        standardized=about["standardized"],
        grid=Grid(tuple(about["grid"])),
        hasty=(large := about.get("hasty", False)),
    )
    transfers = list(map(join_parts, arrays["transfer_real"], arrays["transfer_imag"]))
    components = [
        Component(
            weight=float(weight),
            wiener=Wiener(transfers[k % len(transfers)], image=arrays["image"][k], noise=arrays["noise"][k]),
            spread=float(arrays["spread"][k]),
            left=float(arrays["left"][k]) if "left" in arrays else 0.0,
        )
        for k, weight in enumerate(arrays["weight"])
    ]
    posterior = ImagePosterior(observation, components, LARGE_STACK if large else FULL)
    posterior.solver_error = about["solver_error"]
    return posterior


def pack_measurement(data: Measurement, where: str, arrays: dict[str, Any], **about: Any) -> Groups:
    """All but the stationary posterior, with more `arrays`. Those that are all 0 are left out."""
    law, groups = data.law and data.law._asdict(), {}
    arrays = arrays | {"variance": data.variance, "background": law.pop("background") if law else None}
    arrays |= {
        f"bounds_{name}": array for name, array in (data.bounds._asdict() if data.bounds else {}).items()
    }
    arrays |= {f"kernel_error_{k}": error for k, error in enumerate(data.kernel_errors)}
    if isinstance(own := data.general, Instrument):
        about["instrument"] = {"pose": own.pose._asdict(), "factor": own.factor, "units": own.units}
        groups[f"{where}/blur"] = pack_blur(own.blur, own.grid.shape)
    kept = own_axes({name: array for name, array in arrays.items() if np.any(array)})
    return {where: group(kept, law=law, excess=data.excess, **about)} | groups


def _instrument(about: dict[str, Any], blur: Blur, grid: Grid) -> Instrument:
    pose, fine = about["pose"], Grid(tuple(about["factor"] * n for n in grid.shape))
    pose = Pose(**pose | {name: tuple(pose[name]) for name in ("shift", "corner")})
    return Instrument(fine, blur, pose, about["factor"], about["units"])


def unpack_measurement(groups: Groups, where: str, stationary: ImagePosterior) -> Measurement:
    """The inverse of `pack_measurement`."""
    about, arrays = details(groups[where]), {str(name): one.values for name, one in groups[where].items()}
    law = Law(**about["law"], background=arrays.get("background", 0.0)) if about.get("law") else None
    bounds = general = None
    if (side := arrays.get("bounds_side")) is not None:
        bounds = Bounds(*(arrays.get(f"bounds_{name}", 0.0 * side) for name in Bounds._fields))
    if "instrument" in about:
        general = _instrument(about["instrument"], unpack_blur(groups[f"{where}/blur"]), stationary.grid)
    errors = tuple(arrays[name] for name in sorted(arrays) if name.startswith("kernel_error_"))
    return Measurement(
        stationary, arrays.get("variance"), law, general, about.get("excess", 0.0), bounds, errors
    )
