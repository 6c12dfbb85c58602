import numpy as np
import pytest

from parallel_ais.errors import InputError
from parallel_ais.readers.tables import read_points

# Some of these files end in a short number without a line break.
pytestmark = pytest.mark.filterwarnings("ignore:.*without a line break")
POINTS = np.array([[-0.5, 1.25], [2.0, -0.003]])
CLEAN = "x,y\n-0.5,1.25\n2,-3e-3\n"


def read(tmp_path, content, coordinates=("x", "y")):
    path = tmp_path / "points"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points(path, coordinates)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "   ", ", ", " ; ")),
        CLEAN.replace("-", "\u2212"),
        CLEAN[4:],
        CLEAN[4:].replace(",", " "),
        ("# caf\u00e9\n" + CLEAN).encode("cp1252"),
        "My points\n\n" + CLEAN + ",\n",
        "sep=;\nx;y\n-0,5;1,25\n2;-3E-3",
        "-0,5 1,25\n2 -0,003",
        'x,y\n"-0,5","1,25"\n"2","-0,003"',
        "q,Y,X\n0.1,1.25,-0.5\n,-3d-3,2",
        ",y,x,label\n0,1.25,-0.5,a\n1,-0.003,2,b",
        "y (nm) x (nm)\n1.25 -0.5  # first\n-0.003 2",
        "# y x\n1.25,-0.5\n-0.003,2",
        "# y, x\n1.25 -0.5\n-0.003 2",
        "# columns: y x\n1.25 -0.5\n-0.003 2",
        "# points in x and y\n-0.5 1.25\n2 -0.003",
        "#! FIELDS time y x\n#! SET min_x -pi\n 0 1.25 -0.5\n#! FIELDS time x y\n 1 2 -0.003\n",
        "x,y\n-0.5,1.25\ny,x\n-0.003,2",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), POINTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no points"),
        ("x,y\n", "no points"),
        ("a,b\n1,2", "does not name the coordinates"),
        ("1,2,3", "3 columns and no header"),
        ("x,y\n1,2\n3", "line 3 has 1 values"),
        ("x,y\n1,5,2,5", "line 2 has 4 values"),
        ("x,y\n1,oops", "line 2: 'oops'"),
        ("1,oops\n1,2", "line 1: 'oops'"),
        ("x,y\n1,nan", "not finite"),
        ("x,x,y\n1,2,3", "two columns"),
        ("x;y\n1,234;2", "decimals or thousands"),
        ("t\tx\ty\tq\n0\t\t1\t2", "line 2"),
        ("#! FIELDS time phi\n0 1", "FIELDS"),
        (b"PK\x03\x04", "not a text file"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("content", ["x\n0.5\n2\n", "0.5\n2", "x\n0,5\n2", "t,x\n0,0.5\n1,2"])
def test_one_coordinate(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content, ["x"]), [[0.5], [2]])


def test_npy(tmp_path):
    path = tmp_path / "points.npy"
    for array in (POINTS, np.rec.fromarrays(POINTS.T[::-1], names="y,x")):
        np.save(path, array)
        np.testing.assert_array_equal(read_points(path, ["x", "y"]), POINTS)
    for array, message in ((np.zeros((2, 5)), "shape"), (np.array([{}]), "allow_pickle")):
        np.save(path, array)
        with pytest.raises(InputError, match=message):
            read_points(path, ["x", "y"])


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#NAME?", "#####"])
def test_a_spreadsheet_error_is_not_a_comment(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 2.*spreadsheet"):
        read(tmp_path, f"x,y\n{cell},1.25\n2,3\n")
