"""PNG and JPEG."""

import sys

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps

from deconvzoo.imaging import files

DEEP = np.random.default_rng(0).integers(1, 65536, (6, 9, 3), dtype=np.uint16)
RGB = (DEEP >> 8).astype(np.uint8)
GREY = RGB[..., 0]


def test_sixteen_bit_colour_keeps_its_depth(tmp_path, monkeypatch):
    path = tmp_path / "a.png"
    path.write_bytes(imagecodecs.png_encode(DEEP))
    picture = files.read_picture(path)
    assert picture.channel_axis == 2
    files.write(tmp_path / "b.png", picture.data + 0.2, like=picture)
    np.testing.assert_array_equal(files.read(tmp_path / "b.png"), DEEP)
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    with pytest.raises(files.MissingLibraryError, match="pip install imagecodecs"):
        files.read(path)
    with pytest.raises(files.MissingLibraryError):
        files.check_target(tmp_path / "c.png", like=picture)


@pytest.mark.parametrize("colours", [GREY, RGB, DEEP[..., 0], DEEP])
def test_transparent_pixels_are_missing(tmp_path, colours):
    alpha = np.full(GREY.shape, 7, colours.dtype)
    alpha[1, 2] = 0
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([colours, alpha])))
    np.testing.assert_array_equal(files.read_picture(tmp_path / "a.png").data, colours)
    expected = colours.astype(float)
    expected[1, 2] = np.nan
    np.testing.assert_array_equal(files.read(tmp_path / "a.png"), expected)


@pytest.mark.parametrize("grey", [GREY, DEEP[..., 0], GREY > 99])
def test_a_transparent_level(tmp_path, grey):
    Image.fromarray(grey).save(tmp_path / "a.png", transparency=int(grey[0, 0]))
    picture = files.read_picture(tmp_path / "a.png")
    np.testing.assert_array_equal(picture.mask, grey == grey[0, 0])


def test_a_palette_gives_colours(tmp_path):
    image = Image.fromarray(np.arange(54, dtype=np.uint8).reshape(6, 9))
    image.putpalette(RGB.tobytes())
    image.save(tmp_path / "a.png")
    np.testing.assert_array_equal(files.read(tmp_path / "a.png"), RGB)


def test_grey_stored_as_colour_is_grey(tmp_path):
    Image.fromarray(GREY).convert("RGBA").save(tmp_path / "a.png")
    picture = files.read_picture(tmp_path / "a.png")
    np.testing.assert_array_equal(picture.data, GREY)
    assert (picture.channel_axis, picture.mask) == (None, None)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(RGB).save(tmp_path / "a.JPG", exif=exif)
    with Image.open(tmp_path / "a.JPG") as image:
        np.testing.assert_array_equal(files.read(tmp_path / "a.JPG"), ImageOps.exif_transpose(image))


def test_truncated_jpeg_and_animation(tmp_path):
    path = tmp_path / "a.jpg"
    Image.fromarray(np.tile(RGB, (9, 9, 1))).save(path)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(files.DamagedFileError, match="truncated"):
        files.read(path)
    Image.fromarray(GREY).save(tmp_path / "a.png", save_all=True, append_images=[Image.fromarray(~GREY)])
    with pytest.raises(files.FileError, match="animation of 2 frames"):
        files.read(tmp_path / "a.png")


def test_pillows_limit_does_not_apply(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    for name in ("a.png", "a.jpg"):
        files.write(tmp_path / name, RGB)
        assert files.read(tmp_path / name).shape == RGB.shape


def test_the_range_is_kept_and_clipping_reported(tmp_path):
    like = files.Picture(np.full((2, 3), 50, np.uint8))
    data = [[-3, -0.4, 10.6], [255.4, 300, np.nan]]
    written = files.write(tmp_path / "a.png", data, like=like, history="<é>")
    np.testing.assert_array_equal(files.read(written.path), [[0, 0, 11], [255, 255, 0]])
    assert (written.below, written.above, written.missing, written.clipped) == (1, 1, 1, 2 / 6)
    assert "33.3 % clipped" in str(written)
    with Image.open(written.path) as image:
        assert image.info["Comment"] == "<é>"


def test_floats_span_the_range_of_the_input(tmp_path):
    like = files.Picture(np.array([[-1.0, 4.0, np.nan]]))
    written = files.write(tmp_path / "a.png", [[0, 4, 5]], like=like)
    np.testing.assert_array_equal(files.read(written.path), [[13107, 65535, 65535]])
    assert (written.value_range, written.above) == ((-1, 4), 1)
    written = files.write(tmp_path / "a.jpg", np.ones((8, 8)), value_range=(0, 5))
    np.testing.assert_array_equal(files.read(written.path), np.full((8, 8), 51))


def test_three_channels_become_rgb_and_a_stack_is_refused(tmp_path):
    planes = np.moveaxis(RGB, -1, 0)
    files.write(tmp_path / "a.png", planes, like=files.Picture(planes, "CYX"))
    np.testing.assert_array_equal(files.read(tmp_path / "a.png"), RGB)
    with pytest.raises(files.TargetError, match=r"not shape \(3, 6, 9\); use \.tif"):
        files.check_target(tmp_path / "b.png", like=files.Picture(planes, "ZYX"))
