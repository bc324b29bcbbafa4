"""Convergence diagnostics and containers, from ArviZ 0.23 or 1.x alike."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

#: The limits of Vehtari et al. (Bayesian Analysis, 2021).
WORST_R_HAT, LEAST_ESS = 1.01, 400


@functools.cache
def arviz() -> Any:
    """ArviZ, imported when first needed, without the notice about its next version that 0.23 prints."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def convergence(draws: Mapping[str, np.ndarray]) -> tuple[float, float]:
    """The worst rank-normalised R-hat and the least bulk ESS over all scalars in `draws`."""
    r_hats, sizes = [], []
    for values in draws.values():
        for chains in np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0):
            if not np.ptp(np.nan_to_num(chains)) > 0:
                return np.inf, 1.0
            half = chains.shape[1] // 2  # ArviZ wants two chains, so a single one is cut in half
            with np.errstate(all="ignore"):
                r_hats.append(
                    arviz().rhat(chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half))
                )
                sizes.append(arviz().ess(chains))
    return float(np.max(r_hats)), float(np.min(sizes))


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

    chains, length = next(iter(draws.values())).shape[:2]
    variables = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(values.ndim - 2))), values)
        for name, values in draws.items()
    }
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(length)})


def inference_data(draws: Mapping[str, np.ndarray]) -> Any:
    """What the installed ArviZ works on: `InferenceData` before 1.0, and a `DataTree` since."""
    import xarray as xr

    posterior = posterior_dataset(draws)
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(posterior=posterior)
    return xr.DataTree.from_dict({"posterior": posterior})
