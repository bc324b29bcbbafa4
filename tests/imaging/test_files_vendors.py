"""Microscopes' formats, OME-Zarr, HDF5 and MRC."""

import json
import struct
import sys
from pathlib import Path
from types import SimpleNamespace as Record
from xml.etree import ElementTree

import h5py
import mrcfile
import nd2
import numpy as np
import ome_types
import pytest
import tifffile
import zarr

from deconvzoo.imaging import files
from deconvzoo.imaging.files.vendors import zeiss

STACK = np.arange(2 * 3 * 6 * 8, dtype="u2").reshape(2, 3, 6, 8)
VOXEL = {"X": 0.1, "Y": 0.1, "Z": 0.3}
#: Zeiss's pylibCZIrw wrote STACK as scene 0, and STACK + 1 as two tiles of scene 1, 8 across and 3 down.
CZI = Path(__file__).parents[1] / "data" / "two-scenes.czi"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_czi_scenes_and_the_gaps_of_a_mosaic():
    with pytest.raises(files.AmbiguousFileError, match="holds 2 images"):
        files.read(CZI)
    picture = files.read_picture(CZI, key=0)
    np.testing.assert_array_equal(picture.data, STACK)
    assert (picture.axes, picture.pixel_size, picture.mask) == ("CZYX", pytest.approx(VOXEL), None)
    expected = np.full((2, 3, 9, 16), np.nan)
    expected[..., :6, :8] = expected[..., 3:, 8:] = STACK + 1
    np.testing.assert_array_equal(files.read(CZI, key=1), expected)


@pytest.mark.parametrize("kind", ["grey", "colour"])
def test_czi_with_zstd(kind):
    """Each file has the same frame thrice: as zstd0, as zstd1, and as zstd1 with the low bytes first."""
    frame = 401 * STACK[0].reshape(6, 8, 3)
    expected = [frame[..., 0] if kind == "grey" else frame] * 3
    np.testing.assert_array_equal(files.read(CZI.with_name(f"zstd-{kind}.czi")), expected)


def test_czi_optics():
    xml = """<D><Metadata><Information><Instrument><Objectives>
    <Objective Id="a"><LensNA>0.3</LensNA></Objective>
    <Objective Id="b"><LensNA>1.4</LensNA>
    <ImmersionRefractiveIndex>1.518</ImmersionRefractiveIndex></Objective>
    </Objectives></Instrument><Image><ObjectiveSettings><ObjectiveRef Id="b"/></ObjectiveSettings><Dimensions>
    <Channels><Channel Name="GFP"><EmissionWavelength>500</EmissionWavelength>
    <ExcitationWavelength>0</ExcitationWavelength><PinholeSizeAiry>0.8</PinholeSizeAiry>
    <AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode></Channel></Channels></Dimensions></Image>
    </Information></Metadata></D>"""
    ((name, optics),) = zeiss._channels(ElementTree.fromstring(xml))
    assert (name, *optics) == pytest.approx(("GFP", 1.4, 1.518, 0.5, None, 0.8, "confocal"))


def save_lif(path, unit="m"):
    dims = [(1, 8, 0.7e-6, 2), (2, 6, 0.5e-6, 16), (3, 3, 0.6e-6, 96)]
    parts = [
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" BytesInc="{k}" BitInc="0"'
        ' NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="Gray" IsLUTInverted="0"/>'
        for k in (0, 288)
    ]
    sizes = [
        f'<DimensionDescription DimID="{k}" NumberOfElements="{n}" Origin="0" Length="{length}" Unit="{unit}"'
        f' BytesInc="{step}" BitInc="0"/>'
        for k, n, length, step in dims
    ]
    light = "".join(
        f'<Detector Channel="{k}" IsActive="{int(k < 3)}"/>'
        f'<MultiBand Channel="{k}" LeftWorld="{400 + 100 * k}" RightWorld="{440 + 100 * k}"/>'
        for k in (1, 2, 3)
    )
    xml = f"""<LMSDataContainerHeader Version="2"><Element Name="all"><Data/><Children><Element Name="cells">
    <Data><Image><ImageDescription><Channels>{"".join(parts)}</Channels><Dimensions>{"".join(sizes)}</Dimensions>
    </ImageDescription><Attachment Name="HardwareSetting">
    <ATLConfocalSettingDefinition NumericalAperture="1.3"
    RefractionIndex="1.46" PinholeAiry="1" EmissionWavelengthForPinholeAiryCalculation="580">{light}
    <LaserLineSetting LaserLine="488" IntensityDev="5"/><LaserLineSetting LaserLine="561" IntensityDev="0"/>
    </ATLConfocalSettingDefinition></Attachment></Image></Data>
    <Memory Size="{STACK.nbytes}" MemoryBlockID="M"/>
    <Children/></Element></Children></Element></LMSDataContainerHeader>"""
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, STACK.nbytes, 0x2A, 1) + "M".encode("utf-16-le")
    Path(path).write_bytes(header + block + STACK.tobytes())


def test_lif():
    save_lif("a.lif")
    picture = files.read_picture("a.lif")
    np.testing.assert_array_equal(picture.data, STACK)
    assert (picture.axes, picture.pixel_size) == ("CZYX", pytest.approx(VOXEL))
    assert tuple(picture.optics[1]) == pytest.approx((1.3, 1.46, 0.62, 0.488, 58 / 62, "confocal"))
    save_lif("a.lif", unit="")
    assert files.read_picture("a.lif").pixel_size == {}


class Nd2:
    """Stands in for `nd2.ND2File`, since no library writes the format."""

    shape, is_legacy, loop_indices = (2, 3, 6, 8), False, range(6)
    attributes = Record(sequenceCount=6)
    scope = nd2.structures.Microscope(
        60, "", 1.22, 1, 1.33, None, 30.0, ["fluorescence", "laserScanConfocal"]
    )
    light = Record(name="GFP", emissionLambdaNm=500, excitationLambdaNm=488)
    metadata = Record(
        channels=[Record(channel=light, microscope=scope, volume=Record(axesCalibrated=[1] * 3))]
    )

    def __init__(self, path):
        self.sizes = dict(zip("PZYX", self.shape, strict=True))
        self.asarray, self.voxel_size = STACK.copy, lambda: (0.1, 0.1, 0.3)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def events(self):
        return [
            {"Index": k, "P Index": k // 3, "Z Index": k % 3, "Time [s]": k / 2, "X Coord [µm]": k // 3 * 40}
            for k in range(6)
        ]


def test_nd2_positions_become_valid_ome_images(monkeypatch):
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    monkeypatch.setattr(nd2, "ND2File", Nd2)
    picture = files.read_picture("a.nd2")
    assert (picture.axes, picture.pixel_size) == ("RZYX", VOXEL)
    assert tuple(picture.optics[0]) == pytest.approx((1.22, 1.33, 0.5, 0.488, 1.0, "confocal"))
    files.write("b.ome.tif", picture.data, like=picture)
    second = files.read_picture("b.ome.tif", key=1)
    np.testing.assert_array_equal(second.data, STACK[1])
    assert (second.pixel_size, second.optics[0][:4]) == (VOXEL, pytest.approx(picture.optics[0][:4]))
    planes = ome_types.from_tiff("b.ome.tif").images[1].pixels.planes
    assert [(p.the_z, p.delta_t, p.position_x) for p in planes] == [(0, 1.5, 40), (1, 2, 40), (2, 2.5, 40)]
    monkeypatch.setattr(Nd2.scope, "modalityFlags", ["fluorescence", "iSIM"])
    assert files.read_picture("a.nd2").optics[0].kind == "iSIM"
    monkeypatch.setattr(Nd2, "attributes", Record(sequenceCount=4))
    with pytest.raises(files.DamagedFileError, match="4 of its 6 frames"):
        files.read("a.nd2")


def test_mrc():
    with mrcfile.new("a.mrc", STACK[0], overwrite=True) as file:
        file.voxel_size = (1.5, 1.5, 4.0)
    picture = files.read_picture("a.mrc")
    np.testing.assert_array_equal(picture.data, STACK[0])
    assert (picture.axes, picture.pixel_size, picture.pixel_unit) == (
        "ZYX",
        {"X": 1.5, "Y": 1.5, "Z": 4},
        "Å",
    )
    Path("a.mrc").rename("a.mrcs")
    assert files.read_picture("a.mrcs").axes == "TYX"


def test_an_mrc_stack_keeps_its_depth():
    with mrcfile.new("a.mrc", STACK[0]) as file:
        file.voxel_size, file.header.ispg = (2, 3, 4), 0
    assert files.read_picture("a.mrc").pixel_size == {"X": 2, "Y": 3, "Z": 4}


@pytest.mark.parametrize(
    ("stamp", "extremes", "version", "dtype", "notes"),
    [
        (b"IMOD\0\0\0\0", (0, 0), 20140, "u1", 0),
        (b"IMOD\1\0\0\0", (0, 0), 0, "i1", 0),
        (b"", (0, 143), 20140, "u1", 0),
        (b"", (-128, 127), 0, "i1", 0),
        (b"", (0, -1), 20141, "i1", 0),
        (b"", (0, 0), 0, "u1", 1),
    ],
)
def test_the_sign_of_mrc_bytes(stamp, extremes, version, dtype, notes):
    stored = STACK[0].astype("u1")
    with mrcfile.new("a.mrc", stored.view("i1")) as file:
        file.header.dmin, file.header.dmax, file.header.nversion = *extremes, version
    with open("a.mrc", "r+b") as file:
        file.seek(152)
        file.write(stamp)
    picture = files.read_picture("a.mrc")
    np.testing.assert_array_equal(picture.data, stored.view(dtype), strict=True)
    assert len(picture.notes) == notes


@pytest.mark.parametrize("name", ["a.czi", "a.lif", "a.mrc", "a.h5"])
def test_a_file_cut_short_is_refused(name):
    save_lif("a.lif")
    mrcfile.new("a.mrc", STACK[0]).close()
    Path("a.czi").write_bytes(CZI.read_bytes())
    with h5py.File("a.h5", "w") as file:
        file["x"] = STACK
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: len(content) // 2 if name == "a.czi" else -100])
    with pytest.raises(files.DamagedFileError):
        files.read(name, key=1 if name == "a.czi" else None)


def test_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["scalar"], file["run/dark"], file["run/cells"] = 3, STACK[0, 0], STACK
        tags = json.dumps({"axes": [{"key": letter} for letter in "czyx"]})
        file["run/cells"].attrs.update(axistags=tags, element_size_um=[0.3, 0.1, 0.1])
        file["run/dark"].attrs.update(_FillValue=0, scale_factor=0.5)
    with pytest.raises(
        files.AmbiguousFileError, match=r"one of: run/cells \(2 x 3 x 6 x 8\), run/dark \(6 x 8\)$"
    ):
        files.read("a.h5")
    picture = files.read_picture("a.h5", key="/run/cells")
    np.testing.assert_array_equal(picture.data, STACK)
    assert (picture.axes, picture.pixel_size) == ("CZYX", VOXEL)
    np.testing.assert_array_equal(files.read("a.h5", key="run/dark").ravel()[:3], [np.nan, 0.5, 1])
    Path("b.h5").write_bytes(CZI.with_name("comparison-v1.nc").read_bytes())
    with pytest.raises(files.FileError, match=r"deconvzoo\.load"):
        files.read("b.h5")


def test_ome_zarr_is_written_in_the_order_of_the_format():
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["a", "b"]}} | {
        f"PhysicalSize{a}": s for a, s in VOXEL.items()
    }
    tifffile.imwrite("a.ome.tif", STACK.swapaxes(0, 1), photometric="minisblack", metadata=metadata)
    picture = files.read_picture("a.ome.tif")
    files.write("b.ome.zarr", picture.data, like=picture)
    group = zarr.open("b.ome.zarr", mode="r")
    np.testing.assert_array_equal(group["0"], STACK)
    (scales,) = group.attrs["multiscales"]
    assert scales["axes"][:2] == [
        {"name": "c", "type": "channel"},
        {"name": "z", "type": "space", "unit": "micrometer"},
    ]
    assert scales["datasets"][0]["coordinateTransformations"] == [
        {"type": "scale", "scale": [1, 0.3, 0.1, 0.1]}
    ]
    assert [channel["label"] for channel in group.attrs["omero"]["channels"]] == ["a", "b"]
    assert files.read_picture("b.ome.zarr").pixel_size == VOXEL


def test_ome_zarr_of_version_five_inside_a_collection():
    axes = [{"name": "t", "type": "time", "unit": "second"}] + [
        {"name": a, "unit": "nanometer"} for a in "zyx"
    ]
    moves = [
        {"type": "scale", "scale": [5, 300, 100, 100]},
        {"type": "translation", "translation": [0, 0, 7, 9]},
    ]
    scales = {"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": moves}, {"path": "s1"}]}
    image = zarr.create_group("a.zarr").create_group("A/1", attributes={"ome": {"multiscales": [scales]}})
    image["s0"], image["s1"] = STACK, STACK[..., ::2, ::2]
    picture = files.read_picture("a.zarr")
    np.testing.assert_array_equal(picture.data, STACK)
    assert (picture.axes, picture.pixel_size["Z"], picture.pixel_unit) == ("TZYX", 300, "nm")
    files.write("b.zarr", picture.data, like=picture)
    assert zarr.open("b.zarr").attrs["multiscales"][0]["datasets"][0]["coordinateTransformations"] == moves


def test_a_store_is_replaced_only_on_request_and_never_if_it_is_input():
    files.write("a.zarr", STACK[0])
    with pytest.raises(files.TargetError, match="already exists"):
        files.write("a.zarr", STACK[1])
    files.write("a.zarr", STACK[1], force=True)
    np.testing.assert_array_equal(files.read("a.zarr"), STACK[1])
    Path("papers.zarr").mkdir()
    for target, source, cause in [
        ("a.zarr/0/x.npy", "a.zarr", "is part of the input"),
        ("a.zarr", "a.zarr/0", "holds the input"),
        ("papers.zarr", None, "is a directory"),
    ]:
        with pytest.raises(files.TargetError, match=cause):
            files.write(target, STACK[0], inputs=[source], force=True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.zarr", "papers.zarr"]


def test_the_extra_and_the_conversion_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "czifile", None)
    with pytest.raises(files.MissingLibraryError, match=r"deconvzoo\[microscopy\]"):
        files.read(CZI)
    Path("a.oib").write_bytes(b"x")
    with pytest.raises(files.FileError, match="bfconvert"):
        files.read("a.oib")
