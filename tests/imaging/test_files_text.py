"""Text matrices as people and spreadsheets save them."""

import numpy as np
import pytest

from deconvzoo.imaging import files

MATRIX = [[0.5, -2, 1250.25], [4, 0.001, 6]]
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return files.read(tmp_path / "a.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-2,1250.25\n4,1e-3,6",
        "0.5, -2, 1250.25,\r\n4, .001, +6,\r\n",
        "0.5\t-2\t1250.25\r4\t0.001\t6\r",
        "  0.5   -2 \t1250.25\n  4  1.0D-03  6.\n",
        "0,5;-2;1250,25\n4;0,001;6\n",
        "0,5 -2 1250,25\n4 0,001 6\n",
        "0,5\t\u22122\t1\u00a0250,25\n4\t1,0E-03\t6\n",
        "0,5;-2;1.250,25\n4;0,001;6\n",
        '"0,5",-2,"1250,25"\n4,"0,001",6\n',
        '0.5,-2,"1,250.25"\n4,0.001,6\n',
        "0.5 -2 1250.25;\n4 0.001 6;\n",
        "sep=;\n0.5;-2;1250.25\n4;0.001;6\n",
        "PSF; bead 3, 2024\n\nleft,mid,right\n0.5,-2,1250.25\n,,\n\n4,0.001,6\n,,\n",
        "Bead 3\n# 1 2 3\n0.5 -2 1250.25\n4 0.001 6\n% end\n",
        ",,,\n,0.5,-2,1250.25\n,4,0.001,6\n",
        ",0,1,2\n0,0.5,-2,1250.25\n1,4,0.001,6\n",
        '"","V1","V2","V3"\n"1",0.5,-2,1250.25\n"2",4,0.001,6\n',
        " \tX0\tX1\tX2\n1\t0.5\t-2\t1250.25\n2\t4\t0.001\t6\n",
    ],
)
def test_layouts_and_spellings(read, text):
    np.testing.assert_array_equal(read(text), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "Größe in µm\n"])
def test_encodings(read, encoding, title):
    np.testing.assert_array_equal(read(title + "0.5,-2,1250.25\n4,0.001,6\n", encoding), MATRIX)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,1\n2,4,2\n", [[1, 2, 1], [2, 4, 2]]),
        ("1 2 3\n2 4 6\n3 6 9\n", [[1, 2, 3], [2, 4, 6], [3, 6, 9]]),
        ("0.25 0.5 0.25", [[0.25, 0.5, 0.25]]),
        ("0.25\n0.75\n", [[0.25], [0.75]]),
        ("5,,NaN\n#N/A,7,8\n", [[5, NAN, NAN], [NAN, 7, 8]]),
        ("#DIV/0!,5\n6,7.5\n", [[NAN, 5], [6, 7.5]]),
        ("\t5\t\n6\t7\t8\n", [[NAN, 5, NAN], [6, 7, 8]]),
    ],
)
def test_small_kernels_and_missing_cells(read, text, expected):
    np.testing.assert_array_equal(read(text), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1,5\n2,5\n", {"decimal-comma": [[1.5], [2.5]], "decimal-point": [[1, 5], [2, 5]]}),
        ("1,234;5\n", {"decimal-comma": [[1.234, 5]], "decimal-point": [[1234, 5]]}),
        ("1.234;5\n", {"decimal-comma": [[1234, 5]], "decimal-point": [[1.234, 5]]}),
        ("0,1,2\n7,8,9\n", {"labels": [[7, 8, 9]], "no-labels": [[0, 1, 2], [7, 8, 9]]}),
        ("1 .5\n2 .5\n3 .5\n", {"labels": [[0.5]] * 3, "no-labels": [[1, 0.5], [2, 0.5], [3, 0.5]]}),
    ],
)
def test_ambiguity_is_not_guessed_at(read, text, readings):
    with pytest.raises(files.AmbiguousFileError, match="--key") as caught:
        read(text)
    for key, expected in readings.items():
        assert key in str(caught.value)
        np.testing.assert_array_equal(read(text, key=key), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,2,3\n4,5\n", "line 2 has 2 values and line 1 has 3"),
        ("5,2,x\n4,5,6\n", "line 1, column 3: 'x' is not a number"),
        ("0.5;2\n0,5;2\n", "line 2, column 1: '0,5' is not a number with the decimal mark '.'"),
        ("5,2,3\n4,5 mm,6\n7,8,9\n", "line 2, column 2: '5 mm' is not a number"),
        ("just words\n", "no rows of numbers"),
        ("\n\n", "empty"),
    ],
)
def test_mistakes_are_located(read, text, message):
    with pytest.raises(files.FileError, match=message):
        read(text)
