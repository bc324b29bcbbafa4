"""Points beside photutils' PSF photometry: python benchmarks/photometry.py FOLDER [fields] [crowd] [bead]

FOLDER holds ``bead_3d``. We get the PSF on the pixel grid. photutils gets it five times as fine, with the
true variance, and in `fields` also the true positions to start from and the true level of a flat sky.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.table import Table
from photutils.background import LocalBackground
from photutils.detection import DAOStarFinder
from photutils.psf import ImagePSF, IterativePSFPhotometry, PSFPhotometry, SourceGrouper
from scenes import Rows, run_parts, timed
from scipy import ndimage, optimize, signal, spatial

import deconvzoo as dz

SKY, FINER, REACH = 200.0, 5, 20


def moffat(down: np.ndarray, across: np.ndarray, fwhm: float) -> np.ndarray:
    """The light in pixels at these distances from a star of flux 1."""
    squared, inside = (fwhm / 2) ** 2 / (2 ** (1 / 3) - 1), (np.arange(FINER) - FINER // 2) / FINER
    radii = (down[:, None] + inside)[:, None, :, None] ** 2 + (across[:, None] + inside)[None, :, None] ** 2
    return (2 / np.pi / squared * (1 + radii / squared) ** -3).mean((2, 3))


def stars(side: int, places: np.ndarray, fluxes: np.ndarray, fwhm: float) -> np.ndarray:
    image = np.zeros((side, side))
    for place, flux in zip(places, fluxes, strict=True):
        rows, columns = (np.arange(max(int(at) - 40, 0), min(int(at) + 41, side)) for at in place)
        image[np.ix_(rows, columns)] += flux * moffat(rows - place[0], columns - place[1], fwhm)
    return image


def psfs(fwhm: float) -> tuple[np.ndarray, ImagePSF]:
    lags = np.arange(-REACH * FINER, REACH * FINER + 1) / FINER
    fine = moffat(lags, lags, fwhm)
    return fine[::FINER, ::FINER], ImagePSF(fine, oversampling=FINER)


def light(kind: str, side: int, rng: np.random.Generator) -> np.ndarray:
    down, across = np.indices((side, side)) - rng.uniform(0.4, 0.6, (2, 1, 1)) * side
    if kind == "galaxy":
        return 3000 * np.exp(-np.hypot(np.hypot(down, across / 0.6), 1.0) / 14)
    nu = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2)) + 0.02
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=nu.shape)) * nu**-2).real
    return 200 * np.exp(0.7 * field / field.std()) * (kind == "nebula")


def field(kind: str, fwhm: float, rng: np.random.Generator, side: int = 128) -> dict[str, float]:
    """25 stars from 5 deviations to a million photons, and a companion one FWHM from three of them."""
    kernel, model = psfs(fwhm)
    ground = SKY + signal.fftconvolve(light(kind, side + 2 * REACH, rng), kernel, "valid")
    places = (np.indices((5, 5)).reshape(2, -1).T + 0.5 + rng.uniform(-0.25, 0.25, (25, 2))) * side / 5
    deviations = np.sqrt(ndimage.map_coordinates(ground, places.T, order=1) / np.sum(kernel**2))
    fluxes = 5 * deviations * (2e5 / deviations) ** (rng.permutation(25) / 24)
    paired, turns = np.argsort(fluxes)[[8, 13, 18]], rng.uniform(0, 2 * np.pi, 3)
    places = np.vstack([places, places[paired] + fwhm * np.column_stack([np.sin(turns), np.cos(turns)])])
    fluxes, deviations = (
        np.append(fluxes, fluxes[paired] * rng.uniform(0.4, 1, 3)),
        np.append(deviations, deviations[paired]),
    )
    expected = ground + stars(side, places, fluxes, fwhm)
    y = rng.poisson(expected).astype(float)

    restored, seconds = timed(dz.deconvolve, y, kernel)
    ours = restored.points
    apart = spatial.distance.cdist(places, ours[["y", "x"]])
    true, found = optimize.linear_sum_assignment(np.minimum(apart, fwhm))
    true, found = (one[apart[true, found] < max(fwhm / 2, 1)] for one in (true, found))
    local = None if kind == "flat" else LocalBackground(3 * fwhm, 3 * fwhm + 4)
    fit = PSFPhotometry(
        model,
        2 * round(2 * fwhm) + 1,
        grouper=SourceGrouper(3 * fwhm),
        local_bkg_estimator=local,
        aperture_radius=fwhm,
    )
    start = Table({"y": places[:, 0], "x": places[:, 1], "flux": fluxes})
    theirs = fit(y - SKY, error=np.sqrt(expected), init_params=start).to_pandas()

    # Errors count in the deviations that photutils states, so that bright and faint stars count alike.
    truth, units = (
        np.column_stack([fluxes, places])[true],
        theirs[["flux_err", "y_err", "x_err"]].to_numpy()[true],
    )
    off = ours[["flux", "y", "x"]].to_numpy()[found] - truth
    peer = theirs[["flux_fit", "y_fit", "x_fit"]].to_numpy()[true] - truth
    pulls, clear = off / ours[["flux_error", "y_error", "x_error"]].to_numpy()[found], fluxes > 8 * deviations
    row = {"above 8": clear.sum(), "found": clear[true].sum(), "false": len(ours) - len(found)}
    for name, columns in ("flux", np.s_[:, :1]), ("position", np.s_[:, 1:]):
        ours_rms, peer_rms, pull = (
            np.sqrt(np.mean(one[columns] ** 2)) for one in (off / units, peer / units, pulls)
        )
        row |= {f"{name} over photutils": ours_rms / peer_rms, f"{name} over stated": pull}
    return row | {"seconds": seconds, "findings": " ".join(finding.code for finding in restored.findings)}


def fields(data: Path, rng: np.random.Generator) -> Rows:
    rows = []
    for kind in "flat", "galaxy", "nebula":
        for fwhm in 1.5, 2.2, 3.2, 5.0:
            rows.append({"ground": kind, "FWHM": fwhm} | field(kind, fwhm, rng))
    yield from rows
    yield {"ground": "mean"} | dict(pd.DataFrame(rows).drop(columns="FWHM").mean(numeric_only=True))


def crowd(data: Path, rng: np.random.Generator) -> Rows:
    """1000 stars in 1024 x 1024 pixels."""
    (kernel, model), places = psfs(3.0), rng.uniform(5, 1019, (1000, 2))
    expected = SKY + stars(1024, places, 10 ** rng.uniform(3, 5.5, 1000), 3.0)
    y = rng.poisson(expected).astype(float)
    fit = IterativePSFPhotometry(
        model, 9, DAOStarFinder(5 * SKY**0.5, 3.0), grouper=SourceGrouper(6), aperture_radius=3
    )
    theirs, peer = timed(fit, y - SKY, error=np.sqrt(expected))
    ours, seconds = timed(lambda: dz.deconvolve(y, kernel).points)
    for name, found, time in (
        ("photutils", theirs.to_pandas()[["y_fit", "x_fit"]], peer),
        ("deconvzoo", ours[["y", "x"]], seconds),
    ):
        true, false = (
            np.sum(spatial.KDTree(found).query(places)[0] < 1),
            np.sum(spatial.KDTree(places).query(found)[0] > 1),
        )
        yield {
            "method": name,
            "found": true,
            "false": false,
            "seconds": time,
            "ratio": time / peer,
        }


def bead(data: Path, rng: np.random.Generator) -> Rows:
    y, psf = (dz.read(next((data / "bead_3d").glob(name))) for name in ("data*", "kernel*"))
    restored, seconds = timed(dz.deconvolve, y, psf)
    yield {"prior": restored.choice.index[0], "points": len(restored.points), "seconds": seconds}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="photutils")
    run_parts(__doc__, fields, crowd, bead)
