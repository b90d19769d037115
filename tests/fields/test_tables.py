import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icefem.data.readers.parsing import read_table
from icefem.data.readers.text import read_text
from icefem.errors import InputError, InputWarning

CLEAN = "x,bed\n0,1200.5\n100,-3.25\n2000,7\n"
SAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\nx;bed\n0;1200,5\n100;-3,25\n2000;7\n;\n",
    "thousands": "x;bed\n0;1.200,5\n100;-3,25\n2.000;7\n",
    "spaced thousands": "x;bed\n0;1 200,5\n100;\u22123,25\n2\u00a0000;7",
    "quoted": '"x","bed"\n"0","1,200.5"\n"100","-3.25"\n"2,000","7"\n',
    "spaces and commas": "x bed\n0 1200,5\n100 -3,25\n2000 7\n",
    "padded tabs": "x\t\tbed\n0\t\t1200.5\n100\t\t-3.25\n2000\t7\n",
    "title": "Survey of 2019, line 3\n\n3\nx,bed\n\n0,1200.5\n\n100,-3.25\n2000,7\n\nSource: radar\n",
    "comments": "# A profile\n# x bed\n0 1200.5 # top\n% note\n100 -3.25\n2000 7\n",
    "fortran": " X BED\n 0.0D+00 1.2005D+03\n 1.0d2 -0.325+001\n 2.E3 7.\n",
    "units": "x (km)  Bed (m a.s.l.)\n0 1200.5\n0.1 -3.25\n2 7\n",
    "units row": "x,bed\nkm,m\n0,1200.5\n0.1,-3.25\n2,7\n",
    "suffixes": "x_km,bed_cm\n0,120050\n0.1,-325\n2,700\n",
    "descending": "x,bed\n2000,7\n100,-3.25\n0,1200.5\n",
    "pandas": ",x,bed\n0,0,1200.5\n1,100,-3.25\n2,2000,7\n",
    "r": '"x" "bed"\n"1" 0 1200.5\n"2" 100 -3.25\n"3" 2000 7\n',
    "labels": "stake,x,bed,note\nA,0,1200.5,firn\nB,100,-3.25,\nC,2000,7,bare ice\n",
    "empty sides": ",x,bed,\n,0,1200.5,\n,100,-3.25,\n,2000,7,\n",
    "joined": "x,bed\n0,1200.5\n100,-3.25\nx,bed\n100,-3.25\n2000,7\n",
    "quoted line break": 'x,bed,note\n0,1200.5,"firn,\n1,2\nwet"\n100,-3.25,\n2000,7,ice\n',
    "symbols": "x;bed\nX;b\nm;m\n0;1200,5\n100;-3,25\n2000;7\n",
    "reordered": "bed|x\n1200.5|0\n-3.25|100\n7|2000\n",
}


@pytest.fixture
def table(tmp_path):
    def table(content, **keys):
        (tmp_path / "t.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return {"file": tmp_path / "t.dat", **keys}

    return table


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(sample, table, name):
    for keys in ({}, {"column": "bed"}):
        np.testing.assert_allclose(sample(table(SAVED[name], **keys), [0, 50, 2000]), [1200.5, 598.625, 7])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings(table, encoding, pack):
    assert read_text(table(pack("Tête °\r\n1 2\r\n".encode(encoding)))["file"]) == "Tête °\n1 2\n"


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "no rows of numbers"),
        ("x,bed\n", {}, "no rows of numbers"),
        (b"PK\x03\x04", {}, "Cannot read the archive"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "not a plain text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cannot read"),
        ("0 1\n1 2x\n2 3\n", {}, "line 2, column 2: '2x' is not a number"),
        ("0 1x\n1 2\n2 3\n", {}, "line 1, column 2"),
        ("0 1\n1 2\n2 3x\n", {}, "line 3, column 2"),
        ("0 1\n1 2\n2x 3\n", {}, "line 3, column 1"),
        ("x,z\nabout 0,1\n1,2\n2,3\n", {}, "line 2, column 1"),
        ("x,z\n#DIV/0!,1\n1,2\n2,3\n", {}, "line 2 has no coordinate"),
        ("x,z,w\n,1,2\n1,2,3\n2,3,4\n", {"column": "z"}, "line 2 has no coordinate"),
        ("0\tabout 1\n1\t2\n2\t3\n", {}, "line 1, column 2"),
        ("0,1,1\n1,2,(2)\n2,3,3-\n", {}, "line 2, column 3"),
        ("0 1 1\n1 2 2\n2 3\n", {"column": 2}, "line 3 has 2 column"),
        ("0\t1,200\n1\t2,500\n", {}, 'Set decimal = ","'),
        ("0;1.200\n1;2.500\n", {}, 'Set decimal = ","'),
        ("0;1,5\n1;2.5\n", {}, "line 2, column 2: '2.5' is not a number with the decimal mark ','"),
        ("x,bed\n0,1,5\n1,2,5\n", {"column": 2}, "Commas cannot mark both"),
        ("0 1\n1 2\n1 3\n", {}, "different values at x = 1"),
        ("0 1 2\n1 2 3\n", {}, "Set column to one of: 2, 3"),
        ("0 1\n1 2\n", {"column": 1}, "is a coordinate"),
        ("0 1\n1 2\n", {"column": 3}, "no column 3"),
        ("0 1\n1 2\n", {"column": "bed"}, "no header"),
        (CLEAN, {"column": "base"}, "It has x, bed"),
        (CLEAN, {"variable": "bed"}, "variable applies to NetCDF"),
        ("x,bed (Pa)\n0,1\n1,2\n", {}, "Set units"),
        ("0 1\n0.5 2\n", {}, "covers x from 0 to 0.5, but the mesh has x from 0 to 1"),
    ],
)
def test_refusal_gives_the_cause(sample, table, content, keys, message):
    with pytest.raises(InputError, match=rf"^geometry\.bed: .*{message}"):
        sample(table(content, **keys), [0, 1])


def test_a_doubtful_row_at_either_end_gets_a_warning(sample, table):
    for content, line in ("ca. 0,5\n1,2\n2,3\n", 1), ("1,2\n2,3\nca. 3.5,5\n", 3):
        with pytest.warns(InputWarning, match=f"line {line} is not read"):
            assert sample(table(content), [1]) == 2
    assert sample(table("1,2\n2,3\nMean 1961-1990,2.5\n"), [1]) == 2


def test_missing_file(sample, table, tmp_path):
    table(CLEAN)
    with pytest.raises(InputError, match=r"does not exist\. Did you mean t\.dat"):
        sample({"file": tmp_path / "T.DAT"}, [0])


def test_keys_settle_doubts(sample, table):
    assert sample(table("0\t1,200\n1\t2,500\n", decimal=","), [0]) == 1.2
    assert sample(table("0\t1,200\n1\t2,500\n", decimal="."), [0]) == 1200
    assert sample(table("5 0\n7 1\n", axis_columns=[2], axis_units="km"), [500]) == 6


@pytest.mark.parametrize("gap", ["nan", "", "NA", "#N/A", "-9999", "*****", "9.96921e36"])
def test_gaps(sample, table, gap):
    content = "".join(f"{x},{gap if x == 7 else 2 * x}\n" for x in range(20))
    with pytest.warns(InputWarning, match=r"geometry\.bed: .* 1 of 20 points \(x = 7\)"):
        assert sample(table(content), range(20)).tolist() == list(range(0, 40, 2))
    with pytest.raises(InputError, match=r"geometry\.bed\.max_gap"):
        sample(table(content), [6, 7, 8])
    assert sample(table(content, fill=0), [6, 7]).tolist() == [12, 0]
    assert sample(table(content), [6, 8]).tolist() == [12, 16]


def test_curves_from_tables(sample, table):
    balance = table("z,b (mm w.e./a)\n2000,-1820\n3000,0\n", against="surface")
    assert sample(balance, [0], units="m/year", surface=np.array([2500])) == pytest.approx(-1)
    assert sample(table("time (ka),level\n-20,-120\n0,0\n", against="t"), [0], t=-5000) == -30


def test_a_profile_spreads_across_a_map(sample, table):
    content = "0 10 20\n100 30 40\n200 30 50\n"
    assert sample(table(content, column=2), [[50, 15]]) == 20
    assert sample(table(content, column=3), [[50, 0]]) == 30
    with pytest.raises(InputError, match="may be a profile or x y z"):
        sample(table(content, column=3), [[50, 15]])
    assert sample(table(content, column=3, against="x"), [[50, 15]]) == 30


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    rows=st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=1, max_size=6),
    marks=st.sampled_from([",.", " .", "\t.", ";.", "|.", ";,", "\t,", " ,"]),
    header=st.booleans(),
    letter=st.sampled_from("eED"),
)
def test_written_tables_read_back(tmp_path_factory, rows, marks, header, letter):
    lines = [[f"{value:.16e}".replace(".", marks[1]).replace("e", letter) for value in row] for row in rows]
    path = tmp_path_factory.getbasetemp() / "written.dat"
    path.write_text("\n".join(marks[0].join(line) for line in [["x", "a", "b"]] * header + lines))
    found = read_table(path)
    assert found.values.tolist() == rows
    assert found.names == ("x", "a", "b") * header


@pytest.mark.parametrize(
    ("ending", "values"),
    [
        ("Total,6,60\n", [10, 20, 30]),
        ("Sum:,6,60\nMean,2,20\n", [10, 20, 30]),
        ("mean,4,40\nd,5,50\nmean,6,60\n", [10, 20, 30, 40, 50, 60]),
    ],
)
def test_a_spreadsheets_totals_are_no_data(tmp_path, ending, values):
    (tmp_path / "t.csv").write_text(f"id,x,speed\na,1,10\nb,2,20\nc,3,30\n{ending}")
    assert read_table(tmp_path / "t.csv").values[:, 2].tolist() == values
