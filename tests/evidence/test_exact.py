"""Open edges and missing pixels against dense algebra."""

import dense
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import linalg, special
from shortcuts import PAPER, one_model, quietly

import deconvzoo as dz
from deconvzoo.evidence.exact import window_of

KERNEL, PRIOR = dense.lopsided_kernel(2), {"alpha": 0.5, "beta": 0.01}
FIELD = dz.simulate(PAPER["lorentz/white"], (64, 64), KERNEL, gamma_x=1, gamma_e=20).observed


def exact(y, image, noise, **options):
    models = one_model(image, noise, **PRIOR)
    found = quietly(dz.compare, y, KERNEL, models=models, method="exact", check_psf=False, **options)
    return found[found.best]


def by_dense_algebra(y, image, noise, data):
    """Of the pixels that are seen, or if standardised of their contrasts, on the grid of the `data`."""
    shape, seen = data.grid.shape, np.nonzero(~np.isnan(y))
    nu, placed = dense.frequencies(shape), np.zeros(shape)
    placed[:3, :4] = KERNEL / KERNEL.sum()
    spectra, values = [np.broadcast_to(psd(nu), shape) for psd in (image, noise)], y[seen]
    basis = np.eye(len(values))
    if data.standardized:
        half, basis = data.count.shape[1], linalg.null_space(np.ones((1, len(values))))
        spectra = [s * values.var() / np.average(s[:, :half], weights=data.count) for s in spectra]
    spectra[0] = spectra[0] * np.abs(np.fft.fft2(placed)) ** 2
    offsets = tuple(np.subtract.outer(index, index) for index in seen)
    signal, noise = (basis.T @ np.fft.ifft2(s).real[offsets] @ basis for s in spectra)
    return dense.log_evidence(basis.T @ values, signal, noise, step=0.12, **PRIOR)


@pytest.mark.parametrize(
    ("shape", "gap", "options"),
    [
        ((9, 11), False, {}),
        ((10, 9), False, {"standardize": False}),
        ((9, 10), True, {}),
        ((9, 10), True, {"boundary": "periodic", "standardize": False}),
    ],
)
def test_fixed_shapes_equal_dense_algebra(shape, gap, options):
    y, psds = 3 * FIELD[: shape[0], : shape[1]], (dz.psd.lorentz(), dz.psd.laplace(0.4))
    y[2:4, 3] = np.nan if gap else y[2:4, 3]
    found = exact(y, *psds, **options)
    assert found.log_evidence == pytest.approx(by_dense_algebra(y, *psds, found.live[1]), abs=1e-3)
    assert found.error < 1e-4


def test_a_learned_shape_equals_dense_algebra():
    y, white = FIELD[:9, :10], dz.psd.white()
    found = exact(y, dz.psd.lorentz(dist.Uniform(0.05, 0.35)), white)
    logs = [by_dense_algebra(y, dz.psd.lorentz(w), white, found.live[1]) for w in np.arange(0.06, 0.35, 0.02)]
    assert abs(found.log_evidence - special.logsumexp(logs, b=1 / 15)) < 4 * found.error < 0.5


def test_too_many_pixels_are_refused_unless_they_are_periodic():
    y, psds = np.tile(FIELD, (2, 1)), (dz.psd.lorentz(), dz.psd.white())
    with pytest.raises(ValueError, match=r"at most 4096 observed pixels.*there are 8192"):
        exact(y, *psds)
    assert exact(y, *psds, boundary="periodic").error < 1e-4


def test_several_images_are_refused():
    with pytest.raises(ValueError, match="for a single image"):
        window_of(None)


def test_a_spectrum_beyond_dense_algebra_is_warned_of():
    models = one_model(dz.psd.gauss(0.05), dz.psd.gauss(0.05))
    found = quietly(dz.compare, FIELD[:10, :10], KERNEL, models=models, method="exact")
    assert "unresolved" in [finding.code for finding in found.findings]


def test_the_stated_error_has_the_size_of_what_the_taper_changes():
    models = {name: PAPER[name] for name in ("lorentz/white", "laplace/white", "gauss/white", "white/white")}
    scores, ties = [], []
    for y in FIELD[:60, :60].reshape(3, 20, 3, 20).swapaxes(1, 2).reshape(9, 20, 20):
        tapered, true = (
            quietly(dz.compare, y, KERNEL, models=models, method=method, check_psf=False, screen=False)
            for method in ("quadrature", "exact")
        )
        off = true.table["log_evidence"] - tapered.table["log_evidence"]
        scores += [(off[name] - off[tapered.best]) / tapered[name].error for name in list(tapered)[1:]]
        assert true.best == tapered.best or "tie" in tapered[true.best].flags
        assert tapered.table["numerical_error"].max() < 1e-4
        ties.append("tie" in tapered["white/white"].flags)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5
    assert not all(ties)
