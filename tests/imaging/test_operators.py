"""Every operator against its adjoint and against a matrix that is built without it."""

import dense
import jax
import numpy as np
import pytest
from scipy import ndimage

from deconvzoo.imaging import Grid
from deconvzoo.imaging.operators.binning import Binning
from deconvzoo.imaging.operators.composition import Composition
from deconvzoo.imaging.operators.convolution import Convolution, shift
from deconvzoo.imaging.operators.varying import VaryingConvolution


def convolution(grid, seed=0):
    kernel = dense.lopsided_kernel(grid.ndim, seed)
    return Convolution(grid, grid.transfer(kernel / kernel.sum())), dense.blur_matrix(kernel, grid.shape)


def varying(grid):
    (first, left), (second, right) = convolution(grid), convolution(grid, 1)
    ramp = np.broadcast_to(np.linspace(0, 1, grid.shape[-1]), grid.shape)
    matrix = left * ramp.ravel() + right * (1 - ramp.ravel())
    return VaryingConvolution([first, second], [ramp, 1 - ramp]), matrix


def shifted(grid):
    offsets = (2, -1, 3)[: grid.ndim]
    return shift(grid, offsets), dense.matrix(
        lambda x: ndimage.shift(x, offsets, mode="grid-wrap"), grid.shape
    )


def binning(grid):
    def binned(x):
        return ndimage.uniform_filter(x, 3)[(slice(1, None, 3),) * x.ndim]

    return Binning(grid, 3), dense.matrix(binned, grid.shape)


def composition(*makers):
    def make(grid):
        (first, inner), (second, outer) = (maker(grid) for maker in makers)
        return Composition(first, second), outer @ inner

    return make


#: A new operator is tested by being listed.
OPERATORS = {
    "convolution": convolution,
    "varying": varying,
    "shift": shifted,
    "binning": binning,
    "shifted blur": composition(convolution, shifted),
    "binned blur": composition(convolution, binning),
    "binned varying blur": composition(varying, binning),
}
every = pytest.mark.parametrize("name", OPERATORS)


@every
@pytest.mark.parametrize("shape", [(9,), (9, 6), (3, 6, 9)], ids=str)
def test_an_operator_is_its_matrix_and_its_adjoint_the_transpose(name, shape):
    (operator, matrix), rng = OPERATORS[name](Grid(shape)), np.random.default_rng(0)
    x, y = rng.normal(size=shape), rng.normal(size=operator.data_grid.shape)
    assert np.vdot(operator(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)))
    np.testing.assert_allclose(operator(x).ravel(), matrix @ x.ravel(), atol=1e-7)
    np.testing.assert_allclose(operator(np.array([x, 2 * x]))[1], 2 * operator(x))
    assert operator.in_single_precision()(x.astype(np.float32)).dtype == np.float32
    assert (operator.transfer is not None) == (name in ("convolution", "shift", "shifted blur"))
    if operator.transfer is not None:
        np.testing.assert_allclose(operator.grid.filter(x, operator.transfer), operator(x), atol=1e-12)


@every
def test_jax_differentiates_it_to_its_adjoint(name):
    operator, rng = OPERATORS[name](Grid((6, 9)))[0], np.random.default_rng(0)
    y = rng.normal(size=operator.data_grid.shape)
    with jax.enable_x64(True):
        pulled = jax.jit(jax.grad(lambda x: (operator(x) * y).sum()))(np.zeros((6, 9)))
    np.testing.assert_allclose(pulled, operator.adjoint(y), atol=1e-12)


@pytest.mark.parametrize("name", [name for name in OPERATORS if name != "binned varying blur"])
def test_the_information_is_the_diagonal_in_fourier_space(name):
    operator, matrix = OPERATORS[name](grid := Grid((9, 6)))
    data = operator.data_grid
    precision = 1.0 if name == "varying" else data.symmetric(1 + 20 * sum(nu**2 for nu in data.nu))
    weighted = matrix.T @ dense.circulant(data.expand(precision * np.ones(data.half_shape))) @ matrix
    waves = dense.matrix(lambda x: np.fft.rfftn(x, norm="ortho"), grid.shape)
    diagonal = np.einsum("ki,ij,kj->k", waves, weighted, waves.conj()).real
    allowed = 0.03 if name == "varying" else 1e-6  # its weights change quickly on so small a grid
    np.testing.assert_allclose(operator.information(precision).ravel(), diagonal, atol=allowed)


@every
def test_a_part_of_the_scene_is_seen_as_in_the_whole(name):
    operator, scene = OPERATORS[name](Grid((24, 30)))[0], np.zeros((24, 30))
    scene[12:15, 15:18] = np.random.default_rng(0).random((3, 3))
    crop, step = np.s_[6:21, 9:24], 24 // operator.data_grid.shape[0]
    part = operator.on(grid := Grid((18, 18)), crop)(grid.padded(scene[crop]))
    whole = operator(scene)[6 // step : 21 // step, 9 // step : 24 // step]
    np.testing.assert_allclose(part[: 15 // step, : 15 // step], whole, atol=1e-12)


def test_a_shift_between_samples_moves_a_smooth_scene():
    def bump(y, x):
        return np.exp(-((np.arange(32)[:, None] - y) ** 2 + (np.arange(31) - x) ** 2) / 12)

    np.testing.assert_allclose(shift(Grid((32, 31)), (0.3, -1.6))(bump(16, 15)), bump(16.3, 13.4), atol=1e-6)


def test_grids_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="cannot be binned by 2"):
        Binning(Grid((4, 5)), 2)
    with pytest.raises(ValueError, match="cannot follow"):
        Composition(Binning(Grid((4,)), 2), shift(Grid((4,)), [1]))
