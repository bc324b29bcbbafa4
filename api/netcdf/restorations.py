"""A restoration's record as groups."""

from typing import Any

import numpy as np
import xarray as xr

from ..imaging import Grid, Observation
from ..imaging.accuracy import FULL, LARGE_STACK
from ..imaging.finding import from_keys, to_keys
from ..inference import ImagePosterior
from ..inference.image.averaging import Component
from ..inference.image.hypothesis import Wiener
from .blurs import join_parts
from .comparisons import pack_comparison, unpack_comparison
from .container import Groups, details, group
from .outcomes import pack_outcome, unpack_outcome
from .records import RestorationRecord
from .tiles import pack_tiles, unpack_tiles

#: The last two are saved if they have been computed; otherwise they follow from the posterior after loading.
_IMAGES = ("mean", "std", "residual")


def _pack_posterior(posterior: ImagePosterior) -> xr.Dataset:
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


def _unpack_posterior(dataset: xr.Dataset) -> ImagePosterior:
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


def pack_restoration(restoration: RestorationRecord) -> Groups:
    """The images at the root, and a comparison, a stationary posterior and an outcome for each channel."""
    channel_axis = restoration.channel_axis
    axes = ["channel" if k == channel_axis else f"axis_{k}" for k in range(restoration.observed.ndim)]
    images = {"observed": restoration.observed} | restoration.images
    variables: dict[str, Any] = {name: (axes, image) for name, image in images.items()}
    variables["noise_std"] = (() if channel_axis is None else "channel", restoration.noise_std)
    count = len(restoration.comparisons)
    groups = {
        "": group(variables, channel_axis=channel_axis, channels=count, **to_keys(restoration.findings))
    }
    for k, (comparison, posterior) in enumerate(
        zip(restoration.comparisons, restoration.posteriors, strict=True)
    ):
        groups |= pack_comparison(comparison, f"/comparison_{k}")
        groups[f"/image_posterior_{k}"] = _pack_posterior(posterior)
    for k, outcome in enumerate(restoration.outcomes or []):
        groups |= pack_outcome(outcome, f"/outcome_{k}")
    return groups | (pack_tiles(restoration.tiles) if restoration.tiles else {})


def unpack_restoration(groups: Groups) -> RestorationRecord:
    """The inverse of `pack_restoration`."""
    root = groups[""]
    about = details(root)
    noise_std = root["noise_std"].values
    posteriors = [_unpack_posterior(groups[f"/image_posterior_{k}"]) for k in range(about["channels"])]
    outcomes = None
    if "/outcome_0" in groups:
        outcomes = [
            unpack_outcome(groups, f"/outcome_{k}", posterior) for k, posterior in enumerate(posteriors)
        ]
    return RestorationRecord(
        observed=root["observed"].values,
        images={name: root[name].values for name in _IMAGES if name == "mean" or name in root},
        noise_std=noise_std if noise_std.ndim else float(noise_std),
        posteriors=posteriors,
        comparisons=[unpack_comparison(groups, f"/comparison_{k}") for k in range(about["channels"])],
        channel_axis=about["channel_axis"],
        findings=from_keys(about),
        outcomes=outcomes,
        tiles=unpack_tiles(groups) if "/tiles" in groups else None,
    )
