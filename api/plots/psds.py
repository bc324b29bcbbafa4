"""The shapes of PSDs."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from matplotlib.figure import Figure
from numpyro import handlers

from ..models import psd
from ..models.frame import log_psd
from ..models.parameters import Parameters, elementwise
from ..models.psd import PsdFunction
from .canvas import PALETTE, literal, new_figure, tidy

_NU = np.linspace(-0.5, 0.5, 201)
_COLUMNS, _DEPTH = 4, 60


def _decibels(function: PsdFunction) -> np.ndarray:
    """A PSD on the plane, relative to its peak, with learned parameters at their priors' centres."""
    nu = (_NU[:, None], _NU[None, :])
    with jax.enable_x64(True):
        sites = handlers.trace(handlers.seed(log_psd, 0)).get_trace(function, nu)
        priors = {name: site["fn"] for name, site in sites.items() if site["type"] == "sample"}
        parameters = Parameters({name: prior for name, prior in priors.items() if elementwise(prior)})
        means = {name: prior.mean for name, prior in priors.items() if not elementwise(prior)}
        values = means | parameters.at(np.zeros(parameters.size))
        log = np.asarray(handlers.substitute(log_psd, values)(function, nu))
    log = np.broadcast_to(log, (_NU.size, _NU.size))
    if not np.isfinite(log).any():
        raise ValueError("is nowhere finite")
    return np.clip((log - log[np.isfinite(log)].max()) * 10 / math.log(10), -2 * _DEPTH, 0)


def plot_psds(psds: Mapping[str, PsdFunction] | None = None) -> Figure:
    """Each PSD on the plane of frequencies, and all of them along its horizontal axis.

    Parameters
    ----------
    psds
        PSD functions by name; by default the paper's four. Learned parameters are set to the medians of
        their priors.
    """
    if psds is None:
        psds = {
            "lorentz": psd.lorentz(),
            "gauss": psd.gauss(),
            "laplace": psd.laplace(),
            "white": psd.white(),
        }
    if not isinstance(psds, Mapping) or not psds:
        raise TypeError("psds must be a dict of PSD functions by name, like {'white': psd.white()}")
    planes = []
    for name, function in psds.items():
        try:
            planes.append(_decibels(function))
        except ValueError as error:
            raise ValueError(f"the PSD {name!r}: {error}") from error

    columns, rows = min(len(psds), _COLUMNS), math.ceil(len(psds) / _COLUMNS)
    figure = new_figure(max(1.6 + 2.1 * columns, 6), 3.3 + 2.4 * rows)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[0.3 + 2.4 * rows, 3]).flat
    maps, profile = above.subplots(rows, columns, squeeze=False), tidy(below.add_subplot())
    for ax in maps.flat[len(psds) :]:
        ax.set_visible(False)
    for k, (name, plane) in enumerate(zip(psds, planes, strict=True)):
        ax, ticks = maps.flat[k], [-0.5, 0, 0.5]
        image = ax.imshow(plane, cmap="magma", vmin=-_DEPTH, vmax=0, origin="lower", extent=(-0.5, 0.5) * 2)
        ax.set(title=literal(name, 20), xticks=ticks, yticks=ticks, xlabel=r"$\nu_h$")
        ax.set_ylabel("" if k % columns else r"$\nu_v$")
        ax.tick_params(labelleft=not k % columns, labelsize="small")
        style, centre = ["-", "--", ":"][k // len(PALETTE) % 3], _NU.size // 2
        profile.plot(
            _NU[centre:], plane[centre, centre:], style, color=PALETTE[k % len(PALETTE)], linewidth=2
        )
    above.colorbar(image, ax=maps, label="dB from the peak", shrink=0.85)
    profile.set(xlim=(0, 0.5), ylim=(-_DEPTH, 3), ylabel="dB from the peak")
    profile.set_xlabel(r"$\nu_h$ (cycles per sample), at $\nu_v = 0$")
    names = [literal(name, 20) for name in psds]
    profile.legend(profile.lines, names, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
