"""Text matrices as people and spreadsheets save them."""

import numpy as np
import pytest

from deconvzoo.imaging import DeconvzooWarning, files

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
        ("nm,counts\nca 4,5.5\n5,6.5\n", "line 2, column 1: 'ca 4' is not a number"),
        ("just words\n", "no rows of numbers"),
        ("\n\n", "empty"),
    ],
)
def test_mistakes_are_located(read, text, message):
    with pytest.raises(files.FileError, match=message):
        read(text)


def test_an_empty_line_in_one_column_is_a_missing_sample(read):
    np.testing.assert_array_equal(read("\n1.5\n2.5\n\n4.5\n# note\n5.5\n\n")[:, 0], [1.5, 2.5, NAN, 4.5, 5.5])
    np.testing.assert_array_equal(read("1.5\n\n2.5\n\n4.5\n")[:, 0], [1.5, 2.5, 4.5])


@pytest.mark.parametrize("between", ["\n", "# next\n", ",\n"])
def test_blocks_of_rows_are_planes(read, between):
    block = "5,2.5\n3,4\n"
    np.testing.assert_array_equal(read(between.join([block] * 3)), [[[5, 2.5], [3, 4]]] * 3)
    for text in (between.join([block] * 2), between.join([block, block, block + "1,1\n"])):
        with pytest.raises(files.AmbiguousFileError, match="rows"):
            read(text)
        assert read(text, key="rows").ndim == 2
    assert read(between.join([block] * 2), key="planes").shape == (2, 2, 2)


COUNTS = [527, 645, 854, 300, 713, 12, 99, 400]


def table(line="{x},{y}", header="nm,counts\n", x=range(400, 408)):
    return header + "".join(
        line.format(x=x, y=y, k=k) + "\n" for k, (x, y) in enumerate(zip(x, COUNTS, strict=True))
    )


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table('"{x}.00","{y}.0"', '"nm","counts"\n'),
        table('"{x}","{y}"', ""),
        table("{x},0;{y},0", "Lamp 3\nnm;counts\n"),
        table("{x}\t{y}", ""),
        table("{k},{x},{y}", ",nm,counts\n"),
        table("{x},{y}.0", ",counts\n"),
        table("{x},{y}.0", "nm,counts\n,a.u.\n"),
        table("{x}\t{y}", "") + "8 rows\n",
        table("{y},{x}", "counts,nm\n"),
        table("{x},{y},ok", "nm,counts,state\n"),
    ],
)
def test_a_table_is_a_signal_on_its_axis(read, tmp_path, text):
    np.testing.assert_array_equal(read(text, columns="auto"), COUNTS)
    picture = files.read_picture(tmp_path / "a.csv", columns="auto")
    again = files.read_picture(
        files.write(tmp_path / "b.csv", picture.data / 3, like=picture).path, columns="auto"
    )
    np.testing.assert_array_equal([again.table.x, again.data], [range(400, 408), np.divide(COUNTS, 3)])
    assert again.table[1:] == picture.table[1:]


def test_a_table_read_as_a_matrix_is_warned_of(read):
    with pytest.warns(DeconvzooWarning, match="'nm' seems to be an x axis"):
        assert read(table()).shape == (8, 2)
    assert read(table(), key="no-labels", columns="auto").shape == (8, 2)


def test_columns_are_chosen_by_name_or_number(read):
    text = table("{x},{k},{y}", "nm,error,Counts\n")
    with pytest.raises(files.AmbiguousFileError, match="--columns"):
        read(text, columns="auto")
    for columns in ("counts", 3, "nm,Counts", ["nm", 3]):
        np.testing.assert_array_equal(read(text, columns=columns), COUNTS)
    np.testing.assert_array_equal(read(text, columns="nm,counts,error"), [COUNTS, range(8)])
    with pytest.raises(files.FileError, match="no single column 'flux'"):
        read(text, columns="flux")


def test_an_uneven_axis_is_refused_by_name(read):
    text = table(x=[1, 2, 3, 5, 6, 7, 8, 9])
    with pytest.raises(files.FileError, match="'nm' is not evenly spaced: it goes from 3 to 5 in line 5"):
        read(text, columns="auto")
    np.testing.assert_array_equal(read(text, columns="auto", key="uneven"), COUNTS)
    np.testing.assert_array_equal(read(table(x=np.linspace(1, 0.66, 8).round(2)), columns="auto"), COUNTS)


def test_names_stay_text(read, tmp_path):
    read(table(header='nm,"=A1,b"\n'), columns="auto")
    picture = files.read_picture(tmp_path / "a.csv", columns="auto")
    assert (
        files.write(tmp_path / "b.csv", picture.data, like=picture)
        .path.read_text()
        .startswith('nm,"\'=A1,b"')
    )


@pytest.mark.parametrize(
    "footer",
    [
        ">>>>>End Spectral Data<<<<<\n",
        "\n##### Extended Information\nScan speed,200\nComment,a; b\n",
        "Total,4049\nMean,506.1\n",
        "-----,-----\n8 rows\n",
        "\n2024-01-02,12:00\n",
    ],
)
def test_a_footer_is_skipped_with_a_note(read, tmp_path, footer):
    np.testing.assert_array_equal(read(table() + footer, columns="auto"), COUNTS)
    assert "skipped as a footer" in files.read_picture(tmp_path / "a.csv", columns="auto").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table() + "\n" + table(), "the numbers go on in line 12"),
        ("2024,1,5\n" + table(), "the numbers go on in line 3"),
        (table() + "4O8,5\n", "'4O8' is not a number"),
        (table() + "4.08e", "truncated or ragged"),
        ("5,3," * 4 + "1\nNone" + ",3,5" * 4, "'None' is not a number"),
    ],
)
def test_numbers_are_never_dropped_as_a_footer(read, text, message):
    with pytest.raises(files.FileError, match=message):
        read(text, columns="auto")


def test_a_key_skips_a_second_table(read):
    np.testing.assert_array_equal(read(table() + "Peaks\n402,854\n", columns="auto", key="footer"), COUNTS)


UNEVEN = [1, 2, 4, 7, 11, 16, 22, 29]


@pytest.mark.parametrize(
    "text",
    [
        *(table("{x}" + mark, f"nm{mark}counts\n", UNEVEN) for mark in ",;\t|"),
        table("{x},", ""),
        table("{x}"),
        table("{x}", "nm counts\n"),
        table("{x},NaN"),
        table("{x},-"),
        table("{k},{x},", ",nm,counts\n"),
        table("{k},{x},", "pixel,nm,counts\n"),
    ],
)
def test_an_axis_without_its_signal_is_refused(read, text):
    with pytest.raises(files.FileError, match=r"is empty|no column of numbers"):
        read(text, columns="auto")


def test_what_only_resembles_an_axis_is_read(read, tmp_path):
    np.testing.assert_array_equal(read(table("{x},{y},", "nm,counts,notes\n"), columns="auto"), COUNTS)
    np.testing.assert_array_equal(read(table("{x},", "counts,notes\n", UNEVEN), columns=1), UNEVEN)
    np.testing.assert_array_equal(read(table("{x}", "A rise\n", UNEVEN), columns="auto")[:, 0], UNEVEN)
    assert read(table("{x}", ""), columns="auto").shape == (8, 1)
    assert "the signal may be missing" in files.read_picture(tmp_path / "a.csv").notes[0]


def rows(*starts):
    values = range(400, 408), COUNTS, COUNTS[::-1]
    return "".join(f"{start}{','.join(map(str, row))}\n" for start, row in zip(starts, values, strict=False))


@pytest.mark.parametrize("starts", [("", ""), ("nm,", "counts,"), (",", "0,")])
def test_a_table_may_lie_in_rows(read, tmp_path, starts):
    np.testing.assert_array_equal(read(rows(*starts), columns="auto"), COUNTS)
    assert files.read_picture(tmp_path / "a.csv", columns="auto").table.x.tolist() == list(range(400, 408))


def test_rows_are_chosen_and_warned_of_like_columns(read):
    text = rows("nm,", "red,", "green,")
    with pytest.raises(files.AmbiguousFileError, match="the rows 'nm', 'red', 'green'"):
        read(text, columns="auto")
    np.testing.assert_array_equal(read(text, columns="green"), COUNTS[::-1])
    with pytest.raises(files.FileError, match="line 2, column 3: 'x' is not"):
        read(text.replace("645", "x"), columns="red")
    with pytest.warns(DeconvzooWarning, match="row '1' seems to be an x axis"):
        assert read(rows("", "")).shape == (2, 8)
    assert read(rows("", ""), columns="auto", key="no-labels").shape == (2, 8)
    assert read("5,3,8,1,9,2,7,ok\n6,4,7,2,8,3,6,ok\n", columns=2).tolist() == [3, 4]
