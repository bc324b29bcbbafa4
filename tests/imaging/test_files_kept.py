"""What was once misread without a word, or lost on the way to the output."""

import logging
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from deconvzoo.imaging import files

DATA = Path(__file__).parents[1] / "data"
STACK = np.random.default_rng(0).integers(1, 4000, (5, 6, 7, 4), dtype=np.uint16)
GREY, RGB = STACK[..., 0], STACK[..., :3].astype(np.uint8)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rewritten(source, target):
    picture = files.read_picture(source)
    return files.write(target, picture.data, like=picture).path


def test_missing_planes_are_found_with_logging_off():
    tifffile.imwrite("a.ome.tif", GREY, metadata={"axes": "ZYX"})
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace('SizeZ="5"', 'SizeZ="8"').encode()
    )
    logging.disable()
    try:
        with pytest.raises(files.DamagedFileError, match="missing 3"):
            files.read("a.ome.tif")
        assert not logging.getLogger("tifffile").isEnabledFor(logging.WARNING)
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("options", [{}, {"metadata": None}])
def test_a_fourth_channel_is_not_alpha(options):
    tifffile.imwrite("a.tif", STACK[0], **options)
    picture = files.read_picture("a.tif")
    np.testing.assert_array_equal(picture.filled(), STACK[0])
    assert "kept as a channel" in picture.notes[0]
    Image.fromarray(STACK[0].astype(np.uint8)).save("a.png")
    assert "alpha was dropped" in files.read_picture("a.png").notes[-1]


@pytest.mark.parametrize(("value", "dtype"), [("-9999", "i2"), ("-3.4028235e+38", "f4")])
def test_a_no_data_value_is_missing(value, dtype):
    gaps = GREY[0] < 900
    data = np.where(gaps, float(value), GREY[0]).astype(dtype)
    tifffile.imwrite("a.tif", data, extratags=[(42113, "s", 0, value, True)])
    np.testing.assert_array_equal(files.read("a.tif"), np.where(gaps, np.nan, GREY[0]))


def test_micro_managers_pixels_are_counted_per_centimetre():
    options = {"resolution": (2000, 2000), "resolutionunit": "centimeter", "metadata": None}
    tifffile.imwrite("a.tif", GREY[0], description="ImageJ=1.49h\nunit=um\n", **options)
    picture = files.read_picture("a.tif")
    assert (picture.pixel_size, picture.pixel_unit) == (pytest.approx({"X": 5, "Y": 5}), "µm")


def test_a_tiff_that_does_not_state_its_colours():
    tifffile.imwrite("a.tif", GREY[0], metadata=None)
    with tifffile.TiffFile("a.tif") as file:
        place = file.pages.first.tags["PhotometricInterpretation"].offset
    with open("a.tif", "rb+") as file:
        file.seek(place)
        file.write(struct.pack("<H", 263))
    np.testing.assert_array_equal(files.read("a.tif"), GREY[0])


def test_a_palette_with_alpha():
    indices, alpha = Image.fromarray(RGB[0]).quantize(9), 255 * (GREY[0] > 900).astype("u1")
    image = indices.convert("PA")
    image.putalpha(Image.fromarray(alpha))
    image.save("a.tif", compression="tiff_lzw")
    expected = np.where(alpha[..., None] > 0, np.array(indices.convert("RGB")), np.nan)
    np.testing.assert_array_equal(files.read("a.tif"), expected)


@pytest.mark.parametrize("name", ["a.bmp", "a.webp", "a.lsm", "a.stk", "a.btf"])
def test_further_extensions(name):
    for pixels in (RGB[0], RGB[0, ..., 0]):
        Image.fromarray(pixels).save(name, None if name in ("a.bmp", "a.webp") else "TIFF", lossless=True)
        np.testing.assert_array_equal(files.read(name), pixels)


def test_an_rgb_stack_stays_imagej():
    metadata = {"axes": "ZYXS", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite("a.tif", RGB, imagej=True, resolution=(10, 10), metadata=metadata)
    with tifffile.TiffFile(rewritten("a.tif", "b.tif")) as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("ZCYX", 0.3)
        np.testing.assert_array_equal(file.asarray(), np.moveaxis(RGB, -1, 1))


def test_ome_planes_keep_their_times_and_places():
    planes = {"DeltaT": [0.0, 1.5, 3.0, 4.0, 9.0], "PositionX": [7.0] * 5, "PositionXUnit": ["mm"] * 5}
    tifffile.imwrite("a.ome.tif", GREY, metadata={"axes": "TYX", "Plane": planes})
    before, after = (
        ome_types.from_tiff(p).images[0] for p in ("a.ome.tif", rewritten("a.ome.tif", "b.ome.tif"))
    )
    assert len(after.pixels.planes) == 5
    assert after.pixels.planes == before.pixels.planes


def save_set():
    """Two planes in two files. The first describes both."""
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="u{}">'
    planes = "".join(
        f'<TiffData FirstZ="{k}" PlaneCount="1"><UUID FileName="z{k}.ome.tif">u{k}</UUID></TiffData>'
        for k in (0, 1)
    )
    sizes = 'SizeX="7" SizeY="6" SizeZ="2" SizeC="1" SizeT="1" DimensionOrder="XYZCT" Type="uint16"'
    bodies = (
        f"<Image><Pixels {sizes}>{planes}</Pixels></Image>",
        '<BinaryOnly MetadataFile="z0.ome.tif" UUID="u0"/>',
    )
    for k, body in enumerate(bodies):
        tifffile.imwrite(
            f"z{k}.ome.tif", GREY[k], description=f"{start.format(k)}{body}</OME>", metadata=None, ome=False
        )


def test_no_file_of_a_set_is_overwritten():
    save_set()
    np.testing.assert_array_equal(files.read("z0.ome.tif"), GREY[:2])
    assert "z0.ome.tif gives the whole" in files.read_picture("z1.ome.tif").notes[0]
    for source, target in ("z0.ome.tif", "z1.ome.tif"), ("z1.ome.tif", "z0.ome.tif"):
        picture = files.read_picture(source)
        with pytest.raises(files.TargetError, match="is part of the input"):
            files.write(target, picture.data, like=picture, force=True)


def test_a_batch_sees_edits_to_any_file_of_a_set():
    from deconvzoo.batch.listing import list_inputs
    from deconvzoo.batch.recipe import digest

    save_set()
    assert list_inputs(".", [], None) == (
        [Path("z0.ome.tif")],
        {Path("z1.ome.tif"): "read as a part of z0.ome.tif"},
    )
    before = digest(Path("z0.ome.tif"))
    tifffile.memmap("z1.ome.tif", page=0)[0, 0] += 1
    assert digest(Path("z0.ome.tif")) != before


@pytest.mark.parametrize("names", [["b.jpg"], ["b.png"], ["b.tif"], ["b.tif", "c.ome.tif"]])
def test_exif_is_kept_for_an_upright_picture(names):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6, 34665: {33434: 0.004, 36867: "2020:01:02 03:04:05"}, 34853: {1: "N"}})
    Image.fromarray(RGB[0]).save(source := "a.jpg", exif=exif)
    for name in names:
        source = rewritten(source, name)
    with open(source, "rb") as file:
        kept = Image.Exif() if source.suffix == ".tif" else Image.open(file).getexif()
        if source.suffix == ".tif":
            kept.load_from_fp(file)
        assert (kept[271], kept.get(274, 1), kept.get_ifd(34853)) == ("Maker", 1, {1: "N"})
        assert kept.get_ifd(34665) == {33434: 0.004, 36867: "2020:01:02 03:04:05"}


def test_a_tabulated_wcs_is_kept_and_the_beam_is_not():
    from astropy.wcs import WCS

    cards = {
        "CTYPE3": "WAVE-TAB",
        "CUNIT3": "m",
        "PS3_0": "WCS-TAB",
        "PS3_1": "where",
        "CRVAL3": 1,
        "CRPIX3": 1,
    }
    column = fits.Column("where", "5D", "m", dim="(1,5)", array=[[[1], [2], [4], [8], [9]]])
    hdus = [
        fits.PrimaryHDU(GREY, fits.Header(cards | {"BMAJ": 0.1})),
        fits.BinTableHDU.from_columns([column], name="WCS-TAB"),
    ]
    fits.HDUList(hdus).writeto("a.fits")
    with fits.open(rewritten("a.fits", "b.fits")) as file:
        assert WCS(file[0].header, file, fix=False).wcs_pix2world([[0, 0, 3]], 0)[0, 2] == 8
        assert ("BMAJ" in file[0].header, file[0].header["ORIGBMAJ"]) == (False, 0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_gives_an_error_that_names_the_output():
    code = f"""
import resource, numpy as np, deconvzoo as dz
from deconvzoo.imaging import files
result = dz.load({str(DATA / "restoration-v1.nc")!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
def nested(name):
    with files.atomic(name) as temporary:
        result.save(temporary)
noise = np.random.default_rng(0).random((200, 200))
for name in "a.nc", "a.npy", "a.tif", "a.fits", "a.png", "a.csv", "a.zarr":
    try:
        nested(name) if name == "a.nc" else dz.write(name, noise)
    except files.TargetError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert [line[:2] for line in run.stdout.splitlines() if ": cannot be written: " in line] == ["a."] * 7
    assert "partial" not in run.stdout
    assert list(Path().iterdir()) == []
