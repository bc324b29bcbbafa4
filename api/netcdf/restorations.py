"""A restoration's record as groups."""

from typing import Any

from ..imaging.finding import from_keys, to_keys
from .comparisons import pack_comparison, unpack_comparison
from .container import Groups, details, group
from .measurements import pack_posterior, unpack_posterior
from .outcomes import pack_outcome, unpack_outcome
from .records import RestorationRecord
from .tiles import pack_tiles, unpack_tiles

#: The last two are saved if they have been computed; otherwise they follow from the posterior after loading.
_IMAGES = ("mean", "std", "residual")


def pack_restoration(restoration: RestorationRecord) -> Groups:
    """The images at the root, and a comparison, a stationary posterior and an outcome for each channel."""
    channel_axis = restoration.channel_axis
    axes = ["channel" if k == channel_axis else f"axis_{k}" for k in range(restoration.observed.ndim)]
    images = {"observed": restoration.observed} | restoration.images
    finer = [axis if axis == "channel" else f"finer_{axis}" for axis in axes]
    variables: dict[str, Any] = {
        name: (axes if image.shape == restoration.observed.shape else finer, image)
        for name, image in images.items()
    }
    variables["noise_std"] = (() if channel_axis is None else "channel", restoration.noise_std)
    count = len(restoration.comparisons)
    groups = {
        "": group(variables, channel_axis=channel_axis, channels=count, **to_keys(restoration.findings))
    }
    for k, (comparison, posterior) in enumerate(
        zip(restoration.comparisons, restoration.posteriors, strict=True)
    ):
        groups |= pack_comparison(comparison, f"/comparison_{k}")
        groups[f"/image_posterior_{k}"] = pack_posterior(posterior)
    for k, outcome in enumerate(restoration.outcomes or []):
        groups |= pack_outcome(outcome, f"/outcome_{k}")
    return groups | (pack_tiles(restoration.tiles) if restoration.tiles else {})


def unpack_restoration(groups: Groups) -> RestorationRecord:
    """The inverse of `pack_restoration`."""
    root = groups[""]
    about = details(root)
    noise_std = root["noise_std"].values
    posteriors = [unpack_posterior(groups[f"/image_posterior_{k}"]) for k in range(about["channels"])]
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
