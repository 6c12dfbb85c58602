"""Tables as PLUMED, Colvars, GROMACS, pandas and NumPy write them, whole or cut off."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from parallel_ais.errors import InputError
from parallel_ais.readers.tables import Remarks, Request, npy, sources, stream_points
from parallel_ais.readers.tables.columns import parse_columns

POINTS = [[-0.558, 1.441], [-0.8, 0.6]]
COLVAR = "#! FIELDS time x y\n 0.0 -0.558 1.441\n 1.0 -0.8 0.6\n"
XVG = '# gmx\n@    title "Pull"\n@    xaxis  label "Time (ps)"\n@    yaxis  label "nm"\n@TYPE xy\n'
RADIANS = {"phi": (-np.pi, np.pi)}


@pytest.fixture
def read(tmp_path):
    def read(content, coordinates="x y", columns=(), **options):
        path, remarks, names = tmp_path / "table", Remarks(), coordinates.split()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        request = Request(names, parse_columns(columns, names), has_options=True, **options)
        points = np.concatenate(list(stream_points(path, request, remarks)))
        return points.tolist(), " ".join(remarks.warnings)

    return read


def saved(save, *arrays, **options):
    file = io.BytesIO()
    save(file, *arrays, **options)
    return file.getvalue()


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


WHOLE = {
    "components": "#! FIELDS time p.x p.y energy\n 0 -0.558 1.441 0.1\n 1 -0.8 0.6 9.9\n",
    "exact name first": "#! FIELDS time d.x x y\n 0 7 -0.558 1.441\n 1 7 -0.8 0.6\n",
    "fixed format, no last break": "#! FIELDS t x y\n 0 -0.558 1.441\n 1 -0.800 0.600",
    "cut in an unused column": "#! FIELDS x y bias\n -0.558 1.441 0.25\n -0.8 0.6 0.",
    "colvars restart": "# step x y\n 0 -0.558 1.441\n# step y x fa_x\n 9 0.6 -0.8 7\n",
    "colvars vector": "# step  pos  r\n 0 ( -0.558 , 1.441 , 7 ) 2\n 9 ( -0.8 , 0.6 , 7 ) 2\n",
    "xvg": XVG + '@ s0 legend "y"\n@ s1 legend "x (nm)"\n0\t1.441\t-0.558\n1\t0.6\t-0.8\n&\n',
    "xmgr": XVG + '@ legend string 0 "x"\n@ legend string 1 "y"\n0 -0.558 1.441\n1 -0.8 0.6\n',
    "xvg axes": '@ xaxis label "Y"\n@ yaxis label "X"\n1.441 -0.558 ALA-2\n0.6 -0.8 ALA-2\n',
    "labels": "-0.558  1.441  ALA-2\n-0.8  0.6  ALA-2\n",
    "labels first": "first,-0.558,1.441\nsecond,-0.8,0.6\n",
    "pandas with index": ",0,1\n0,-0.558,1.441\n1,-0.8,0.6\n",
    "pandas printed": "       x      y\n0 -0.558  1.441\n1 -0.800  0.600\n",
    "openmm": '#"Step","y (nm)","x (nm)"\n10,1.441,-0.558\n20,0.6,-0.8\n',
    "cpptraj": "#Frame x y\n1 -0.558 1.441\n2 -0.8 0.6\n",
    "pasted": "```csv\nx,y\n-\uff10\uff0e558,1.441\n-0.8,0.6\n```",
    "prose": "# my points\n-0.558 1.441\n# more points\n-0.8 0.6\n",
    "savetxt twice": saved(np.savetxt, POINTS[:1], header="x y")
    + saved(np.savetxt, [POINTS[1][::-1]], header="y x"),
    "gzip, appended to": gzip.compress(COLVAR[:30].encode()) + gzip.compress(COLVAR[30:].encode()),
    "bzip2": bz2.compress(COLVAR.encode()),
    "xz": lzma.compress(COLVAR.encode("utf-16")),
    "zip": zipped(points=COLVAR),
    "npz": saved(np.savez_compressed, np.asfortranarray(POINTS)),
    "npy.gz": gzip.compress(saved(np.save, np.array(POINTS, ">f8"))),
}


@pytest.mark.parametrize("kind", WHOLE)
def test_read_without_a_warning(read, kind):
    assert read(WHOLE[kind]) == (POINTS, "")


@pytest.mark.parametrize(
    "content",
    [
        *(COLVAR + " 2.0 -0.8 0.65"[:end] for end in (2, 6, 9, 11, 12, 13)),
        "# step x y\n 0 -0.558 1.441\n 1 -0.8 0.6\n 2 -0.8 6.5e-",
        "#! FIELDS time x y\n 0 -0.558 1.441\n 1 -0.8 0.#! FIELDS time y x\n 1 0.6 -0.8\n",
        "# step x y\n 0 -0.558 1.441\n 1 -0.8 0.# step y x\n 1 0.6 -0.8\n",
        saved(np.savetxt, [*POINTS, [0.5, 0.25]])[:-4],
        gzip.compress((COLVAR + " 2.0 -0.8 0.65\n").encode(), compresslevel=0)[:-10],
    ],
)
def test_a_row_that_was_cut_off_is_dropped_with_a_warning(read, content):
    points, warnings = read(content)
    assert points == POINTS and "cut off" in warnings


def test_a_typed_last_row_is_kept(read):
    assert read("x,y\n-0.8,0.6\n-0.558,1.441") == (POINTS[::-1], "")
    for typed in ("x,y\n-0.558,1.441\n-0.8,0.6", saved(np.savetxt, POINTS) + b"-0.8 0.6"):
        points, warnings = read(typed)
        assert points[-2:] in (POINTS, [POINTS[1]] * 2) and "It was read" in warnings


def test_a_remark_amid_the_rows_does_not_move_the_columns(read):
    points, warnings = read("t x\n0 0.5\n# x rises\n1 0.75\n", "x")
    assert points == [[0.5], [0.75]] and "line 3" in warnings


def test_pandas_column_numbers_are_told_from_a_point(read):
    points, warnings = read("0,1\n-0.558,1.441\n-0.8,0.6\n")
    assert points == POINTS and "pandas" in warnings
    assert read("0,1\n2,0.5\n") == ([[0, 1], [2, 0.5]], "")
    assert read("0.0,1.0\n0.5,0.5\n") == ([[0, 1], [0.5, 0.5]], "")
    points, warnings = read("0\n0.5\n", "x")
    assert points == [[0], [0.5]] and "pandas" in warnings


def test_a_nameless_clock_is_told_from_a_scan(read):
    steps = np.arange(20.0)
    assert "like a time" in read(saved(np.savetxt, np.c_[steps, np.sin(steps)]))[1]
    assert read(saved(np.savetxt, np.c_[steps, steps**2]))[1] == ""


def test_degrees(read):
    colvars, truth = "# step phi\n 0 85.0\n 100 -85.0\n", np.radians([[85], [-85]])
    assert "--degrees" in read(colvars, "phi", periodic=RADIANS)[1]
    for points, warnings in (
        read(colvars, "phi", periodic=RADIANS, degrees=["phi"]),
        read("t,phi (deg)\n0,85\n1,-85\n", "phi", periodic=RADIANS),
    ):
        np.testing.assert_allclose(points, truth)
        assert not warnings
    assert read("phi\n6.2\n", "phi", periodic=RADIANS) == ([[6.2]], "")
    circle = {"phi": (-180, 180)}
    assert read("phi [deg]\n85\n", "phi", periodic=circle) == ([[85]], "")
    assert "radians" in read("phi\n" + "1.5\n" * 20, "phi", periodic=circle)[1]


def test_another_unit_of_length_is_told(read):
    assert "angstrom" in read("x (\u00c5)\n1\n", "x", length_unit="nm")[1]
    assert read("x (nm)\n1\n", "x", length_unit="nm")[1] == ""


@pytest.mark.parametrize("columns", [["b.x", "c"], ["3,4"], ["3-4"], ["y=4", "x=b.x"]])
def test_columns_by_choice(read, columns):
    rows = "0 7 -0.558 1.441\n1 7 -0.8 0.6\n"
    for header in ("#! FIELDS time a.x b.x c\n", "# time a.x b.x c\n", "time a.x b.x c\n"):
        assert read(header + rows, columns=columns) == (POINTS, "")
    if "b.x" not in str(columns):
        for content in (rows, saved(np.save, np.loadtxt(io.StringIO(rows)))):
            assert read(content, columns=columns) == (POINTS, "")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["2"], "one column for each of x, y"),
        (["0", "1"], "count from 1"),
        (["2", "9"], "no column 9"),
        (["2", "x"], "both x and y"),
        (["z=2"], "not a coordinate"),
        (["x", "w"], "it has time, x, y, and no w"),
    ],
)
def test_a_wrong_choice_is_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(COLVAR, columns=columns)


REFUSED = {
    "legend": (XVG + '@ s0 legend "x"\n0.0\t-0.558\n', r"Time \(ps\), x, and no y.*--columns"),
    "no legend": (XVG + "0.0\t-0.558\n", "no x, y"),
    "comment": ("# time x\n0 1\n", "time, x, and no y"),
    "two components": ("#! FIELDS a.x b.x y\n1 2 3\n", "could be 'x': 'a.x' .* 'b.x'"),
    "restart": ("# step x y\n0 1 2\n# step x z\n1 1 2\n", "line 3 .* no y"),
    "data sets": ("1 2\n&\n1 3\n", "second data set"),
    "missing": ("1 NA 2\n1 NA 2\n", "'NA' is not a number"),
    "accountant's minus": ("(0.5),1\n(0.8),2\n", "line 1: '\\(0.5\\)'.*'-' in front"),
    "thousands": ('x,y\n"1,234.5",2\n', "thousands separators"),
    "units": ("x,y\nnm,nm\n1,2\n", "line 2.*gives units"),
    "not a component": ("x,y\n1,2\n1.y,1.x\n", "line 3: '1.y'"),
    "late": ("x y\n" + "1 2\n" * 50 + "1 ****\n1 2\n", r"line 52: '\*\*\*\*'"),
    "late nan": ("x y\n" + "1 2\n" * 50 + "1 nan\n", "line 52.*not finite"),
    "crash": (COLVAR + "\0" * 4096, "line 4 has zero bytes"),
    "long line": ("1 " * sources.LONGEST_LINE, "line 1 is longer than the limit"),
    "archive": (zipped(a="1 2", b="3 4"), "holds a, b"),
    "spreadsheet": (zipped(mimetype="", content=""), "Save it as CSV"),
    "parquet": (b"PAR1\0\0", "Parquet"),
    "damaged gzip": (gzip.compress(COLVAR.encode())[:-8] + b"damaged!", "damaged"),
    "short npy": (saved(np.save, POINTS)[:-3], "cut short"),
    "turned npy": (saved(np.save, np.ones((2, 9))), "transpose"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_refused_with_the_cause(read, kind):
    with pytest.raises(InputError, match=REFUSED[kind][1]):
        read(REFUSED[kind][0])


@pytest.mark.parametrize("order", "CF")
def test_an_array_in_many_blocks(read, monkeypatch, order):
    monkeypatch.setattr(npy, "_BLOCK_BYTES", 200)
    array = np.arange(66.0).reshape(11, 2, 3).copy(order)
    assert read(saved(np.save, array), "a b c d e f")[0] == array.reshape(11, 6).tolist()
