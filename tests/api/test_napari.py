"""The plugin, driven in a real viewer."""

import threading

import numpy as np
import pytest
from problems import blurred, stars
from shortcuts import photograph, quietly

import deconvzoo as dz
from deconvzoo.imaging import files

pytestmark = pytest.mark.napari

KERNEL = dz.psf.gaussian(1.5).kernel()
MINUTES = 180_000


@pytest.fixture
def viewer(make_napari_viewer):
    return make_napari_viewer(show=True)


@pytest.fixture
def widget(viewer):
    from deconvzoo.napari.widget import Deconvolve

    viewer.window.add_dock_widget(found := Deconvolve(viewer))
    return found


@pytest.fixture
def press(widget, qtbot):
    def press(title):
        assert widget.buttons[title].isEnabled()
        widget.buttons[title].click()
        qtbot.waitUntil(lambda: not widget.is_busy, timeout=MINUTES)
        return widget.message.text()

    return press


def with_kernel(viewer, widget, y, kernel=KERNEL, **options):
    layer = viewer.add_image(y, **{"name": "y"} | options)
    widget.form.other.choose(viewer.add_image(kernel, name="kernel", visible=False))
    widget.form.image.choose(layer)
    widget.form.source.setCurrentText("From another layer")
    return layer


def copied(viewer, press):
    """The result of the call on the clipboard."""
    from qtpy.QtWidgets import QApplication

    assert press("Copy the call") == "The call is on the clipboard."
    names = {"viewer": viewer}
    quietly(exec, QApplication.clipboard().text(), names)
    return names["restored"]


@pytest.mark.usefixtures("few_draws")
def test_a_layer_is_restored_in_its_place_and_the_copied_call_gives_the_same(viewer, widget, press):
    y = photograph("camera", KERNEL, 64)[1]
    y[20, 30] += 2
    name = "it's <b>\"y\"</b>\n'] + 1/0"
    layer = with_kernel(
        viewer, widget, y, name=name, scale=(2, 3), translate=(5, 7), rotate=30, colormap="green"
    )
    assert press("Restore all") == ""
    restored, aside, bars = (
        viewer.layers[f"{name} {end}"] for end in ("restored", "set aside", "error bars")
    )
    for one in restored, aside, bars:
        np.testing.assert_allclose(one.data_to_world((3, 4)), layer.data_to_world((3, 4)))
    assert restored.colormap.name == "green"
    assert np.argwhere(aside.data).tolist() == [[20, 30]]
    assert "Warning: 1 pixel did not pass through the blur" in widget.findings.toPlainText()
    assert widget.labels.count() == 0
    again = copied(viewer, press)
    np.testing.assert_array_equal(again.mean, restored.data)
    np.testing.assert_array_equal(quietly(lambda: again.std), bars.data)


@pytest.mark.usefixtures("few_draws")
def test_the_region_in_view_is_restored_where_it_lies_and_measured(viewer, widget, press, qtbot):
    scene = 100 + stars((160, 160), decades=(3, 4))
    layer = with_kernel(viewer, widget, blurred(scene, KERNEL, 2.0), scale=(0.5, 0.5), translate=(10, -20))
    viewer.reset_view()
    camera = getattr(viewer, "scene", viewer).camera
    camera.zoom, camera.center = 3 * camera.zoom, layer.data_to_world((70, 90))
    qtbot.waitUntil(lambda: layer.corner_pixels.min() > 0 and layer.corner_pixels.max() < 159)
    first, last = layer.corner_pixels
    assert press("Try what is in view") == ""
    part, points = viewer.layers["y (part) restored"], viewer.layers["y (part) points"]
    assert part.data.shape == tuple(last - first + 1)
    np.testing.assert_allclose(part.data_to_world((0, 0)), layer.data_to_world(first))
    place = tuple(np.rint(layer.world_to_data(points.data_to_world(points.data[0]))).astype(int))
    assert points.features["flux"][0] == pytest.approx(scene[place] - 100, rel=0.05)
    np.testing.assert_array_equal(copied(viewer, press).mean, part.data)

    labels = np.zeros(scene.shape, int)
    labels[60:80, 80:100], labels[:72, 102] = 700, 3
    viewer.add_labels(labels, scale=layer.scale, translate=layer.translate)
    assert press("Measure") == "These labels reach beyond the result, and were left out: 3."
    ((label, pixels, flux, error),) = widget.measured.to_numpy()
    assert (label, pixels, widget.table.item(0, 0).text()) == (700, 400, "700")
    assert abs(flux - scene[60:80, 80:100].sum()) < 4 * error < 0.05 * flux
    viewer.layers[-1].translate += 0.2
    assert "do not lie on the pixels" in press("Measure")


def test_cancel_ends_the_work_and_adds_nothing(viewer, widget, qtbot):
    with_kernel(viewer, widget, np.tile(photograph("camera", KERNEL, 256)[1], (4, 4)))
    widget.buttons["Restore all"].click()
    assert not widget.buttons["Restore all"].isEnabled()
    qtbot.waitUntil(lambda: widget.bar.value() > 0 and "PSF" not in widget.bar.format(), timeout=MINUTES)
    widget.buttons["Cancel"].click()
    qtbot.waitUntil(lambda: not widget.is_busy, timeout=MINUTES)
    assert (widget.message.text(), len(viewer.layers)) == ("Cancelled.", 2)
    assert widget.buttons["Restore all"].isEnabled()
    qtbot.waitUntil(lambda: all("job" not in thread.name for thread in threading.enumerate()))


def test_bad_input_gets_a_sentence(viewer, widget, press):
    form = widget.form
    assert press("Restore all").startswith("There is no image")
    assert press("Measure").startswith("There is no result yet")
    layer = with_kernel(viewer, widget, np.ones((6, 32, 32)))
    assert "must be one channel with the image's axes of space, ZYX" in press("Restore all")
    form.axes.setText("TYX")
    assert "constant" in press("Restore all")
    form.other.choose(layer)
    assert "is the image itself" in press("Restore all")
    form.axes.setText("ZZX")
    assert "3 axes" in press("Restore all")
    form.axes.setText("ZYX")
    form.source.setCurrentText("From beads or stars")
    assert "no bead or star" in press("Restore all")
    form.source.setCurrentText("From the optics")
    assert "still needs: Numerical aperture, Emission (nm), Pixel (nm)" in press("Restore all")
    for name, text in {
        "na": "1,4",
        "wavelength": "520",
        "pixel": "100",
        "step": "300",
        "immersion_index": "1",
    }.items():
        form.numbers[name].setText(text)
    assert press("Restore all") == "Numerical aperture must be a number with a decimal point, not '1,4'."
    form.numbers["na"].setText("1.4")
    assert "index" in press("Restore all")
    assert len(viewer.layers) == 2


@pytest.mark.usefixtures("few_draws")
def test_a_lazy_series_keeps_its_frames_and_channels(viewer, widget, press):
    import dask.array as da

    rng, y = np.random.default_rng(0), photograph("camera", KERNEL, 40, snr_db=60)[1]
    series = rng.normal(y * np.reshape([1, 3], (1, 2, 1, 1)) * np.ones((2, 1, 1, 1)), 0.01)
    with_kernel(
        viewer, widget, da.from_array(series, (1, 1, 40, 40)), axis_labels=("time", "channel", "y", "x")
    )
    assert widget.form.axes.text() == "TCYX"
    assert press("Restore all") == ""
    restored = viewer.layers["y restored"]
    np.testing.assert_array_equal(copied(viewer, press).mean, np.asarray(restored.data))
    viewer.add_labels(np.pad(np.ones((20, 20), int), 10))
    assert press("Measure") == ""
    table = widget.measured
    assert table[["frame", "channel"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    np.testing.assert_allclose(table["flux"], series[..., 10:30, 10:30].sum((2, 3)).ravel(), rtol=0.03)

    viewer.reset_view()
    viewer.dims.set_point(0, 1)
    assert press("Try what is in view") == ""
    part = viewer.layers["y (part) restored"]
    assert (part.data.shape[:2], part.translate[0]) == ((1, 2), 1)
    assert widget.table.rowCount() == 0
    assert press("Measure") == ""
    assert len(widget.measured) == 2


def test_the_optics_come_from_the_file_and_from_the_right_channel(viewer, widget, tmp_path):
    from deconvzoo.imaging.files.vendors.acquisition import acquired

    data = np.random.default_rng(0).poisson(50, (2, 6, 20, 20)).astype(np.uint16)
    channels = [(None, files.Optics(1.2, 1.33, colour, kind="widefield")) for colour in (0.461, 0.52)]
    picture = acquired(data, "CZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}, channels, {})
    files.write(path := tmp_path / "two.ome.tif", data, like=picture)
    viewer.open(path, plugin="napari")
    assert (widget.form.axes.text(), widget.form.numbers["wavelength"].text()) == ("CZYX", "461 / 520")
    blurs = widget.form.chosen_call(True).psf.value()
    wanted = dz.psf.widefield(1.2, 0.52, (0.3, 0.1, 0.1), 1.33)
    np.testing.assert_allclose(blurs[1].kernel(), wanted.kernel(), atol=1e-9)
    widget.form.image.choose(viewer.add_image(data[1], metadata={"deconvzoo_picture": picture}))
    assert (widget.form.axes.text(), widget.form.numbers["wavelength"].text()) == ("ZYX", "520")


@pytest.mark.usefixtures("few_draws")
def test_a_pyramid_on_disk_is_restored_at_its_finest_level(viewer, widget, press, tmp_path):
    import zarr

    y = zarr.create_array(tmp_path / "y.zarr", data=photograph("camera", KERNEL, 64)[1])
    with_kernel(viewer, widget, [y, y[::2, ::2]], multiscale=True)
    viewer.reset_view()
    assert press("Try what is in view") == ""
    assert viewer.layers["y (part) restored"].data.shape == (64, 64)
    np.testing.assert_array_equal(copied(viewer, press).mean, viewer.layers["y (part) restored"].data)


def test_a_psf_on_finer_pixels_is_resampled(viewer, widget):
    fine = dz.psf.gaussian(3.0).kernel()
    with_kernel(viewer, widget, np.eye(32), fine, scale=(0.1, 0.1), units="um")
    viewer.layers["kernel"].units, viewer.layers["kernel"].scale = "nm", (50, 50)
    kernel = widget.form.chosen_call(True).psf.value().kernel()
    assert kernel.max() == pytest.approx(KERNEL.max(), rel=0.05)


@pytest.mark.parametrize(("key", "axes", "source"), [("nuclei", "ZYX", "optics"), ("town", "YX", "auto")])
def test_the_samples_need_nothing_more(key, axes, source, viewer, widget):
    viewer.open_sample("deconvzoo", key)
    assert widget.form.axes.text() == axes
    assert source in widget.form.source.currentText()
    assert widget.form.chosen_call(True).psf.value()


@pytest.mark.usefixtures("few_draws")
def test_colours_stay_colours_and_a_saved_result_opens(viewer, widget, press, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    y = photograph("camera", KERNEL, 48)[1][..., None] * [200, 150, 100, 0] + [0, 0, 0, 255]
    with_kernel(viewer, widget, np.random.default_rng(0).normal(y, 1).clip(0, 255).astype(np.uint8), rgb=True)
    assert press("Restore all") == ""
    restored = viewer.layers["y restored"]
    assert (restored.rgb, restored.data.shape) == (True, (48, 48, 3))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "kept.nc"), ""))
    assert press("Save...").startswith("Saved as")
    viewer.layers.clear()
    assert widget.findings.toPlainText() == ""
    viewer.open(tmp_path / "kept.nc", plugin="deconvzoo")
    assert {"kept input", "kept restored", "kept error bars"} <= {layer.name for layer in viewer.layers}
    np.testing.assert_array_equal(viewer.layers["kept restored"].data, restored.data)
    assert "image prior" in widget.findings.toPlainText()


def test_the_reader_leaves_other_files_alone(tmp_path):
    import xarray as xr

    from deconvzoo.napari.opening import reader_for

    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("no NetCDF")
    assert [reader_for(str(tmp_path / name)) for name in ("other.nc", "text.nc", "absent.nc")] == [None] * 3
