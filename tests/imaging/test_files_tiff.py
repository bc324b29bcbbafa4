"""TIFF: axes, colours, and the metadata of each dialect."""

import re

import numpy as np
import pytest
import tifffile

from deconvzoo.imaging import files

STACK = np.random.default_rng(0).integers(1, 256, (2, 5, 3, 6, 7), dtype=np.uint8)
PLANE = STACK[0, 0, 0]
RGB = np.moveaxis(STACK[0, 0], 0, -1)
TEXT = 'µ <b> & "q" &amp;\nslices=9'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


def rewritten(path, name="out.tif"):
    picture = files.read_picture(path)
    return files.write(path.with_name(name), picture.data + 0.5, like=picture, history=TEXT).path


def save_imagej(path):
    metadata = {"axes": "TZCYX", "spacing": 0.3, "unit": "\\u00B5m", "finterval": 2.5, "max": 9}
    tifffile.imwrite(path, STACK, imagej=True, resolution=(10, 8), metadata=metadata)


def test_imagej_axes_and_calibration_survive(path):
    save_imagej(path)
    picture = files.read_picture(path)
    assert (picture.channel_axis, picture.time_axis, picture.independent_axes) == (2, 0, (0, 2))
    assert (picture.pixel_size, picture.pixel_unit) == ({"X": 0.1, "Y": 0.125, "Z": 0.3}, "µm")
    with tifffile.TiffFile(rewritten(path)) as file:
        np.testing.assert_array_equal(file.asarray(), STACK + 0.5)
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (10, 8))
        kept = file.imagej_metadata
    assert (kept["spacing"], kept["unit"], kept["finterval"], kept["slices"]) == (0.3, "\\u00B5m", 2.5, 5)
    assert kept["Info"] == TEXT
    assert "max" not in kept


def test_imagej_calibration_becomes_ome(path):
    save_imagej(path)
    picture = files.read_picture(rewritten(path, "out.ome.tif"))
    assert (picture.axes, picture.pixel_size) == ("TZCYX", {"X": 0.1, "Y": 0.125, "Z": 0.3})
    assert picture.metadata["ome"]["TimeIncrement"] == "2.5"


def test_ome_axes_and_channels_survive(path):
    names = ["GFP", "a<b", "é"]
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 250, "PhysicalSizeZUnit": "nm"}
    metadata = {"axes": "ZCYX", "Channel": {"Name": names}, **sizes}
    tifffile.imwrite(path, STACK[0], ome=True, photometric="minisblack", metadata=metadata)
    assert files.read_picture(path).pixel_size == pytest.approx({"X": 0.1, "Y": 0.1, "Z": 0.25})
    with tifffile.TiffFile(rewritten(path)) as file:
        np.testing.assert_array_equal(file.asarray(), STACK[0] + 0.5)
        assert file.series[0].axes == "ZCYX"
        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    assert image["Description"] == TEXT
    assert [channel["Name"] for channel in image["Pixels"]["Channel"]] == names
    assert {key: image["Pixels"][key] for key in sizes} == sizes


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize(
    ("data", "options", "axes"),
    [
        (RGB, {"photometric": "rgb"}, "YXS"),
        (RGB, {"imagej": True}, "YXS"),
        (STACK[0, 0], {"photometric": "rgb", "planarconfig": "separate"}, "SYX"),
        (RGB[..., :2], {"planarconfig": "contig", "extrasamples": [0]}, "YXS"),
        (STACK[0, 0], {"photometric": "minisblack", "metadata": {"axes": "ZYX"}}, "ZYX"),
        (STACK[0, 0], {"photometric": "minisblack", "metadata": {"axes": "TYX"}}, "TYX"),
    ],
)
def test_axes_and_resolution_survive(path, data, options, axes, name):
    tifffile.imwrite(path, data, resolution=(300, 150), **options)
    with tifffile.TiffFile(rewritten(path, name)) as file:
        np.testing.assert_array_equal(file.asarray(), data + 0.5)
        assert (file.series[0].axes, file.pages[0].resolution) == (axes, (300, 150))


def test_folding_gathers_times_and_channels():
    picture = files.Picture(STACK, "TZCYX")
    folded = picture.fold(STACK)
    np.testing.assert_array_equal(folded[4], STACK[1, :, 1])
    np.testing.assert_array_equal(picture.unfold(folded), STACK)
    plane = files.Picture(PLANE)
    np.testing.assert_array_equal(plane.unfold(plane.fold(PLANE)), PLANE)
    assert [files.Picture(RGB).with_channel_axis(n).axes for n in (-1, 0, None)] == ["YXS", "CYX", "QYX"]


@pytest.mark.parametrize("factor", [256, 257])
def test_a_palette_gives_colours_except_in_imagej(path, factor):
    ramp = np.arange(255, -1, -1, dtype=np.uint16) * factor
    tifffile.imwrite(path, PLANE, colormap=np.stack([ramp] * 3))
    np.testing.assert_array_equal(files.read(path), 255 - PLANE)
    tifffile.imwrite(path, PLANE, colormap=np.stack([ramp, 0 * ramp, ramp]))
    np.testing.assert_array_equal(files.read(path), np.dstack([255 - PLANE, 0 * PLANE, 255 - PLANE]))
    tifffile.imwrite(path, PLANE, colormap=np.stack([ramp, 0 * ramp, ramp]), imagej=True)
    np.testing.assert_array_equal(files.read(path), PLANE)


def test_min_is_white_is_inverted(path):
    tifffile.imwrite(path, PLANE, photometric="miniswhite")
    np.testing.assert_array_equal(files.read(path), 255 - PLANE)


def test_a_boolean_mask_saved_by_tifffile_is_not_inverted(path):
    tifffile.imwrite(path, PLANE > 99)
    np.testing.assert_array_equal(files.read(path), PLANE > 99)
    tifffile.imwrite(path, PLANE > 99, metadata=None, software="scanner", photometric="miniswhite")
    np.testing.assert_array_equal(files.read(path), PLANE <= 99)


def test_imagej_signed_integers(path):
    tifffile.imwrite(path, PLANE + np.uint16(32700), imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1})
    np.testing.assert_array_equal(files.read(path), PLANE - 68.0)


def test_alpha_masks_but_a_fourth_plane_is_kept(path):
    tifffile.imwrite(path, np.dstack([RGB, 255 * (PLANE > 99).astype("u1")]), photometric="rgb")
    picture = files.read_picture(path)
    np.testing.assert_array_equal(picture.data, RGB)
    np.testing.assert_array_equal(picture.mask, np.dstack([PLANE <= 99] * 3))
    tifffile.imwrite(path, STACK[0, :4, 0], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(files.read(path), STACK[0, :4, 0])


def test_series_are_chosen_or_stacked(path):
    for plane in STACK[0, :, 0]:
        tifffile.imwrite(path, plane, append=True)
    with pytest.raises(files.AmbiguousFileError, match=r"--key with one of: 0 \(6 x 7\), .* or all"):
        files.read(path)
    np.testing.assert_array_equal(files.read(path, key="3"), STACK[0, 3, 0])
    np.testing.assert_array_equal(files.read(path, key="all"), STACK[0, :, 0])


def test_a_thumbnail_is_no_second_image(path):
    with tifffile.TiffWriter(path) as file:
        file.write(RGB[:2, :2], subfiletype=1)
        file.write(PLANE)
    np.testing.assert_array_equal(files.read(path), PLANE)


@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"metadata": None, "compression": "zlib"}, {"imagej": True}, {"ome": True}],
)
def test_a_truncated_stack_never_comes_back_shorter(path, options, caplog):
    caplog.set_level("CRITICAL", "tifffile")  # As users do to quieten it.
    stack = STACK.reshape(5, 18, 14)
    tifffile.imwrite(path, stack, **options)
    content = path.read_bytes()
    for size in range(10, len(content), 53):
        path.write_bytes(content[:size])
        try:
            data = files.read(path)
        except files.DamagedFileError:
            continue
        np.testing.assert_array_equal(data, stack, err_msg=f"cut at {size} of {len(content)}")


ELSEWHERE = '<TiffData IFD="0" PlaneCount="1"><UUID FileName="gone.ome.tif">urn:uuid:1</UUID></TiffData>'


def two_images(path, old, new, names=("overview", "zoom")):
    with tifffile.TiffWriter(path, ome=True) as file:
        for name, size, data in zip(names, (0.65, 0.065), STACK[:, :, 0], strict=True):
            file.write(data, metadata={"axes": "ZYX", "Name": name, "PhysicalSizeX": size})
    tifffile.tiffcomment(path, re.sub(old, new, tifffile.tiffcomment(path), count=1).encode())
    return files.read_picture(path)


@pytest.mark.parametrize(
    "nothing", ["<MetadataOnly/>", '<TiffData PlaneCount="0"/>', '<TiffData IFD="99"/>', ELSEWHERE]
)
def test_an_ome_image_after_one_without_pixels_has_its_own_metadata(path, nothing):
    picture = two_images(path, "<TiffData[^>]*/>", nothing, names=("same", "same"))
    np.testing.assert_array_equal(picture.data, STACK[1, :, 0])
    assert picture.pixel_size == {"X": 0.065}
    assert "without pixels" in picture.notes[0]


def test_an_ome_image_after_one_that_tifffile_passes_over(path):
    sizes = 'SizeX="7" SizeY="6"', 'SizeX="6" SizeY="7"'
    assert two_images(path, *sizes).pixel_size == {"X": 0.065}
    picture = two_images(path, *sizes, names=("same", "same"))
    assert (picture.pixel_size, "cannot be told" in picture.notes[0]) == ({}, True)


def test_an_absent_part_of_a_set_is_named(path):
    with pytest.raises(files.FileError, match=r"planes are in 'gone\.ome\.tif', which must be"):
        two_images(path, "(<TiffData[^>]*/>)", ELSEWHERE + r"\1")
