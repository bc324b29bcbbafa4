"""Convergence diagnostics and containers, from ArviZ 0.23 or 1.x alike."""

import functools
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

#: The limits of Vehtari et al. (Bayesian Analysis, 2021).
WORST_R_HAT, LEAST_ESS = 1.01, 400
#: Blom's offset of ranks, which ArviZ uses.
_BLOM = 3 / 8
#: A comparison's chains all have one length, so few tables of scores are ever in use.
_CACHED_TABLES = 4


_IMPORTING = threading.Lock()


@functools.cache
def arviz() -> Any:
    """ArviZ, imported when first needed, without the notice about its next version that 0.23 prints."""
    with _IMPORTING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


@functools.lru_cache(_CACHED_TABLES)
def _scores_by_half_rank(size: int) -> np.ndarray:
    return special.ndtri((np.arange(2 * size + 1) / 2 - _BLOM) / (size + (1 - 2 * _BLOM)))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """ArviZ's rank normalisation, which would otherwise take longer than the chains themselves."""
    _, where, counts = np.unique(values, return_inverse=True, return_counts=True)
    twice_rank = 2 * np.cumsum(counts) - counts + 1
    return _scores_by_half_rank(values.size)[twice_rank][where].reshape(values.shape)


def convergence(draws: Mapping[str, np.ndarray]) -> tuple[float, float]:
    """The worst `arviz.rhat` and the least bulk `arviz.ess` over all scalars in `draws`."""
    r_hats, sizes = [], []
    for values in draws.values():
        for chains in np.moveaxis(np.nan_to_num(values).reshape(*values.shape[:2], -1), -1, 0):
            half = chains.shape[1] // 2
            halves = np.vstack([chains[:, :half], chains[:, -half:]])
            if values.ndim > 2 and not np.ptp(halves):  # as on the diagonal of a correlation matrix
                continue
            if not np.ptp(halves, axis=1).any():
                return np.inf, 1.0
            bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
            with np.errstate(all="ignore"):
                r_hats += [arviz().rhat(scores, method="identity") for scores in (bulk, tails)]
                sizes.append(arviz().ess(bulk, method="identity"))
    return (float(np.nanmax(r_hats)), float(np.min(sizes))) if sizes else (np.nan, np.nan)


def mean_ess(chains: np.ndarray) -> float:
    """The number of independent draws whose mean is as precise as that of these (chain, draw) values."""
    if not np.ptp(chains) > 0:
        return float(chains.size)
    return min(float(arviz().ess(chains / np.abs(chains).max(), method="mean")), float(chains.size))


def relative_error(chains: np.ndarray) -> float:
    """The Monte Carlo standard error of the log of the mean of positive values, autocorrelation counted."""
    return float(chains.std() / chains.mean() / np.sqrt(mean_ess(chains)))


def posterior_dataset(draws: Mapping[str, np.ndarray]) -> Any:
    """The draws as an `xarray.Dataset` with ArviZ's dimensions."""
    import xarray as xr

    variables = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(values.ndim - 2))), values)
        for name, values in draws.items()
    }
    dataset = xr.Dataset(variables)
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})


def inference_data(draws: Mapping[str, np.ndarray], **groups: Any) -> Any:
    """What the installed ArviZ works on: `InferenceData` before 1.0, and a `DataTree` since."""
    import xarray as xr

    posterior = posterior_dataset(draws)
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(posterior=posterior, **groups)
    return xr.DataTree.from_dict({"posterior": posterior} | groups)
