"""The declared priors' derivatives against JAX's."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from deconvzoo.imaging import Grid
from deconvzoo.imaging.stamps import Stamps
from deconvzoo.models.fields import (
    EnvelopeField,
    LogNormalField,
    PointsField,
    SparseField,
    TotalVariationField,
)
from deconvzoo.models.fields.splines import SPACINGS, Splines

SHAPES = [(9,), (5, 6), (3, 4, 5)]


def spectrum(nu):
    return 1 / (0.05 + sum(n**2 for n in nu))


def envelope(grid):
    return EnvelopeField(
        grid, grid.symmetric(spectrum(grid.nu)), 0.3, 1 + np.indices(grid.shape).sum(axis=0), 2.0
    )


def points(grid):
    stamps = Stamps.under(grid, np.exp(-10 * grid.squared))
    return PointsField.of(
        envelope(grid), stamps, np.array([[3, 0.2, 1, 0], [2, 1, 0.4, 0]]), np.full((2, 4), 0.7)
    )


FIELDS = {
    "envelope": envelope,
    "points": points,
    "total_variation": lambda grid: TotalVariationField(grid, 1.7, 0.1),
    "log_normal": lambda grid: LogNormalField(grid, grid.symmetric(spectrum(grid.nu)), 0.3),
    "sparse": lambda grid: SparseField(grid, np.linspace(0.1, 2, Splines(grid.shape).size), 2.5),
}


@pytest.mark.parametrize(
    ("name", "shape"), [(name, shape) for name in FIELDS for shape in SHAPES[1 : 2 + (name == "sparse")]]
)
def test_derivatives_are_those_of_the_density_and_the_image(name, shape):
    field, rng = FIELDS[name](Grid(shape)), np.random.default_rng(0)
    z, change, pull = (
        rng.random(field.event_shape),
        rng.normal(size=field.event_shape),
        rng.normal(size=shape),
    )

    @jax.jit
    def automatic(z):
        return (
            jax.grad(field.log_prob)(z),
            jax.jvp(field.image, (z,), (change,))[1],
            jax.vjp(field.image, z)[1](pull)[0],
        )

    with jax.enable_x64(True):
        slope, pushed, pulled = automatic(jnp.asarray(z))
    np.testing.assert_allclose(-field.energy(z)[1], slope, atol=1e-9)
    np.testing.assert_allclose(field.push(z, change), pushed, atol=1e-9)
    np.testing.assert_allclose(field.pull(z, pull), pulled, atol=1e-9)


def test_the_densities_are_the_named_distributions():
    grid, rng = Grid((4, 5)), np.random.default_rng(0)
    normal = stats.multivariate_normal(np.full(20, 0.3), dense.covariance(spectrum, grid.shape))
    sparse = FIELDS["sparse"](grid)
    references = {
        "log_normal": lambda z: normal.logpdf(z.ravel()),
        "sparse": lambda z: stats.lomax(1.5, scale=sparse.scale).logpdf(z).sum(),
        "total_variation": lambda z: (
            -1.7
            * np.sqrt(np.diff(z, axis=0, append=z[:1]) ** 2 + np.diff(z, append=z[:, :1]) ** 2 + 0.01).sum()
        ),
    }
    for name, reference in references.items():
        field = FIELDS[name](grid)
        a, b = rng.random((2, *field.event_shape))
        assert field.log_prob(a) - field.log_prob(b) == pytest.approx(reference(a) - reference(b))


@pytest.mark.parametrize("shape", [*SHAPES, (1, 70)])
def test_each_scale_of_bumps_can_make_a_flat_sky(shape):
    splines = Splines(shape)
    for scale in range(len(SPACINGS)):
        np.testing.assert_allclose(splines.spread(scale, np.ones(splines.shapes[scale])), np.ones(shape))
