"""Figures show the result's own numbers, and names as they are."""

import dataclasses
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import deconvzoo as dz
from deconvzoo import plots
from deconvzoo.evidence.predictive import PredictiveCheck
from deconvzoo.imaging.lazy import LazyArray
from deconvzoo.plots.panels import Panel, draw_panels

pytestmark = [pytest.mark.arviz, pytest.mark.usefixtures("few_draws")]

DATA = Path(__file__).parents[1] / "data"
#: As mathtext this cannot be parsed, so drawing it would fail.
NAME = r"_$\nonsense^$"


@pytest.fixture(autouse=True)
def _headless():
    matplotlib.use("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def comparison():
    return dz.load(DATA / "comparison-v1.nc")


@pytest.fixture
def best(comparison):
    result = dataclasses.replace(comparison[comparison.best], name=NAME)
    result.spectrum = comparison[comparison.best].spectrum
    return result


def drawn(figure):
    figure.draw_without_rendering()
    return figure


def restoration(shape, channel_axis=None):
    mean = np.random.default_rng(0).normal(size=shape)
    observed = mean + 1
    observed.flat[0] = np.nan
    return SimpleNamespace(
        observed=observed,
        mean=mean,
        std=np.abs(mean),
        residual=observed - mean,
        channel_axis=channel_axis,
        comparisons=[None] * (1 if channel_axis is None else shape[channel_axis]),
    )


def test_traces_show_each_chain_and_a_plateau_by_its_logarithm(best):
    logs, stuck = np.random.default_rng(0).uniform(-20, 20, (2, 30)), np.ones((2, 30)) * [[1], [2]]
    best.draws = {"gamma_x": 10**logs, NAME: np.stack([logs, stuck], axis=-1), "fixed": stuck * 0}
    best.draws["gamma_x"][0, :2], logs[0, :2] = (0.0, np.inf), (-300, 300)
    axes = drawn(best.plot_trace()).axes
    assert len(axes) == 6
    assert axes[0].get_ylabel() == axes[1].get_xlabel() == "log10 gamma_x"
    assert_allclose([line.get_ydata() for line in axes[0].lines], logs)
    assert_array_equal([line.get_ydata() for line in axes[4].lines], stuck)
    assert all(ax.has_data() for ax in axes)
    assert len(plt.get_fignums()) == 1


def test_plots_of_chains_need_chains(best):
    best.draws, best.running = {}, None
    for plot in (best.plot_trace, best.plot_running):
        with pytest.raises(ValueError, match="method='chib'"):
            plot()


def test_running_evidence_and_spectrum_on_the_users_axes(best):
    figure, (left, right) = plt.subplots(1, 2)
    assert best.plot_running(left) is best.plot_spectrum(right) is figure
    drawn(figure)
    assert_array_equal(left.lines[0].get_ydata(), best.running)
    assert left.lines[1].get_ydata()[0] == best.reference
    assert_array_equal(
        [line.get_ydata() for line in right.lines], best.spectrum[["data", "model", "image", "noise"]].T
    )


def test_probabilities(comparison):
    ax = drawn(comparison.plot()).axes[0]
    assert [bar.get_width() for bar in ax.patches] == comparison.table["probability"].tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(comparison)


@pytest.mark.parametrize("peak", [(0.25,), (0.125, -0.25), (0.25, 0.125, -0.25)])
def test_check_marks_the_peak(peak):
    whitened = np.random.default_rng(0).exponential(size=(8,) * len(peak))
    whitened.flat[0] = np.nan
    figure = drawn(plots.plot_check(PredictiveCheck(NAME, 0.5, 1e-6, peak, 30.0, whitened)))
    assert "does not describe" in figure.get_suptitle()
    assert tuple(figure.axes[0].lines[-1].get_xydata()[0]) == (
        (0.25, 30) if len(peak) == 1 else (-0.25, 0.125)
    )


def test_psds_in_decibels_with_learned_parameters_at_their_centre():
    learned = dz.psd.laplace(dist.LogUniform(0.01, 1.0))
    figure = drawn(dz.plot_psds({NAME: learned, "plain": lambda nu: 1 / (1 + nu[1] ** 2)}))
    first, second = next(ax for ax in figure.axes if ax.lines).lines
    nu = first.get_xdata()
    assert_allclose(first.get_ydata(), 10 * np.log10(np.exp(-nu / 0.1)), atol=1e-4)
    assert_allclose(second.get_ydata(), -10 * np.log10(1 + nu**2), atol=1e-9)
    assert [ax.get_title() for ax in dz.plot_psds().axes[:4]] == ["lorentz", "gauss", "laplace", "white"]
    with pytest.raises(ValueError, match=r"'bad'.*negative"):
        dz.plot_psds({"bad": lambda nu: nu[0]})


def test_confusion_in_percent_of_each_row():
    counts = pd.DataFrame([[1, 3, 0], [999, 1, 0], [0, 0, 0]], [NAME, "b", "c"], ["b", NAME, "c"])
    ax = drawn(plots.plot_confusion(counts)).axes[0]
    assert_allclose(ax.images[0].get_array()[:2], [[25, 75, 0], [99.9, 0.1, 0]])
    assert [text.get_text() for text in ax.texts] == ["25", "75", ">99", "<1"]
    assert "99.8 % of 1004" in ax.get_title()
    with pytest.raises(ValueError, match="negative"):
        plots.plot_confusion(-counts)


def test_signal():
    result = dz.load(DATA / "restoration-v1.nc")
    shown = [ax.lines[0].get_ydata() for ax in drawn(result.plot()).axes]
    assert_array_equal(shown, [result.observed, result.mean, result.std, result.residual])


@pytest.mark.parametrize(
    ("shape", "channel_axis", "channel", "index"),
    [
        ((6, 7), None, None, ...),
        ((1, 6, 7), None, None, 0),
        ((5, 6, 7), None, None, 2),
        ((6, 2, 7), 1, None, np.s_[:, 0]),
        ((6, 7, 3), 2, -1, np.s_[..., 2]),
    ],
)
def test_pictures(shape, channel_axis, channel, index):
    result = restoration(shape, channel_axis)
    figure = plots.plot_restoration(result, channel)
    before, after, std, _ = (ax.images[0] for ax in figure.axes[:4])
    assert_array_equal(after.get_array(), result.mean[index])
    assert_array_equal(std.get_array(), result.std[index])
    assert before.get_clim() == after.get_clim()


@pytest.mark.parametrize(
    ("voxel", "ratios", "note"),
    [
        ((0.5, 0.1, 0.1), [20 / 30, 25 / 30, 25 / 20], "to scale"),
        ((0.01, 0.1, 0.1), [20 / 30, 0.05, 0.05], "stretched"),
    ],
)
def test_side_views_cross_the_brightest_structure_and_read_nothing_else(voxel, ratios, note):
    whole, sizes = restoration((2, 5, 2, 20, 30), 2), []
    whole.mean[0, :, 1, 13:16, 6:9] += 20

    def lazy(name):
        def read(box):
            sizes.append(getattr(whole, name)[box].size)
            return getattr(whole, name)[box]

        return LazyArray(whole.mean.shape, float, read)

    blurs = [dz.psf.gaussian(1), dz.psf.widefield(0.5, 0.5, voxel, 1.0)]
    figure = plots.plot_restoration(SimpleNamespace(lazy=lazy, channel_axis=2, time_axis=0, psf=blurs), 1)
    grid = np.reshape(figure.axes[:12], (3, 4))
    for column, name in zip(grid.T, ("observed", "mean", "std", "residual"), strict=True):
        stack = getattr(whole, name)[0, :, 1]
        for ax, cut in zip(column, (stack[2], stack[:, 14], stack[:, :, 7]), strict=True):
            assert_array_equal(ax.images[0].get_array(), cut)
        assert_allclose([ax.get_box_aspect() for ax in column], ratios)
    assert max(sizes) == 20 * 30
    assert sum(sizes) < 2 * stack.size
    assert note in figure.get_suptitle()


def test_colour_picture_marks_missing_pixels():
    result = restoration((3, 6, 7), 0)
    figure = drawn(plots.plot_restoration(result))
    assert_allclose(figure.axes[0].images[0].get_array()[0, 0], matplotlib.colors.to_rgb("#e69f00"))
    assert "missing" in figure.get_suptitle()
    with pytest.raises(ValueError, match="no channel 3"):
        plots.plot_restoration(result, 3)


def test_a_notebook_that_has_shown_a_figure_will_not_show_it_again(comparison, monkeypatch):
    figure = comparison.plot()
    assert plt.get_fignums() == [figure.number]
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    assert figure._repr_mimebundle_(include=None, exclude=None) == {}
    assert not plt.get_fignums()


def test_offscreen_figures_are_unknown_to_pyplot(comparison):
    with plots.offscreen():
        comparison.plot()
    assert not plt.get_fignums()


@pytest.mark.parametrize("shape", [(192, 192), (120, 160), (300, 100)])
def test_labels_of_pictures_stay_on_the_page(shape):
    values = np.random.default_rng(0).normal(0, 250, shape)
    figure = draw_panels([Panel("title", values, (-750, 750))] * 4, [])
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert np.all(drawn.min >= 0)
    assert np.all(drawn.max <= figure.get_size_inches())
