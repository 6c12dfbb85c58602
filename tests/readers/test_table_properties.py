"""Whatever is written is read back, and whatever is read ends in points or a named error."""

import gzip
import io
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parallel_ais.errors import InputError
from parallel_ais.readers.tables import Remarks, Request, sources, stream_points, text

SEEDED = {"derandomize": True, "deadline": None, "database": None}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def read(data):
        path.write_bytes(data)
        remarks = Remarks()
        try:
            blocks = list(stream_points(path, Request(["x", "y"]), remarks))
        except InputError as error:
            assert str(path) in str(error)
            return str(error), []
        points = np.concatenate(blocks)
        assert points.shape[1] == 2 and np.isfinite(points).all()
        return points.tolist(), remarks.warnings

    return read


@settings(max_examples=100, **SEEDED)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1),
    order=st.permutations(range(3)),
    mark=st.sampled_from(["", "# ", "% "]),
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    pack=st.sampled_from([bytes, gzip.compress]),
    chunk=st.integers(4, 2000),
)
def test_what_is_written_is_read_back(
    read, rows, order, mark, delimiter, end, encoding, pack, chunk
):
    lines = [delimiter.join(str(row[n]) for n in order) for row in [("x", "y", "t"), *rows * 3]]
    with mock.patch.object(sources, "CHUNK_BYTES", chunk):
        found = read(pack((mark + end.join(lines) + end).encode(encoding)))
    assert found == ([list(row[:2]) for row in rows * 3], [])


@pytest.mark.parametrize("header", ["#! FIELDS time x y\n", "# step x y\n", "t x y\n"])
@pytest.mark.parametrize("form", ["%f", "%.14e", "%g"])
def test_a_cut_anywhere_gives_no_wrong_point_in_silence(read, header, form):
    file = io.StringIO()
    np.savetxt(file, np.random.default_rng(0).uniform(1, 9, (4, 3)), form)
    whole = header + file.getvalue()
    truth = np.loadtxt(io.StringIO(whole), skiprows=1)[:, 1:].tolist()
    for end in range(whole.rindex("\n", 0, -1), len(whole)):
        points, warnings = read(whole[:end].encode())
        if isinstance(points, str):
            assert header[0] != "#" and "cut off" in points
        else:
            assert points == truth[: len(points)] or (header[0] != "#" and warnings)


PIECES = [
    *"x y t 0 1 2.5 -1e3 1e999 nan 1d2 1_0 0x1 , , ; | ( ) # % & \" ' . - ALA p.x #N/A".split(),
    *(" ", " ", "\t", "\n", "\n", "\r", "\0", "\u0663", "#! FIELDS ", "# step ", '@ s0 legend "'),
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)


@settings(max_examples=400, **SEEDED)
@given(
    st.sampled_from(["", "x y\n", "y,x\n", "#! FIELDS x y\n", "x\ty\n", "x;y;t\n"]),
    st.sampled_from(["", "1 2\n", "1,2\n", "1\t2\n", "1;2;a\n"]),
    NOISE,
)
def test_the_fast_path_agrees_with_the_careful_one(read, header, row, noise):
    data = (header + row * 10 + noise + "\n" + row * 10).encode()
    with mock.patch.object(text, "_SHORTEST_RUN", 10**9):
        careful = read(data)
    assert read(data) == careful


@settings(max_examples=300, **SEEDED)
@given(st.sampled_from(["npy", "gzip", "npz"]), st.integers(0, 200), st.binary(max_size=4))
def test_damaged_binary_files_end_in_points_or_a_named_error(read, kind, place, damage):
    file = io.BytesIO()
    (np.savez if kind == "npz" else np.save)(file, np.ones((3, 2)))
    data = gzip.compress(b"x y\n1 2\n", mtime=0) if kind == "gzip" else file.getvalue()
    points, _ = read(data[:place] + damage + data[place + max(1, len(damage)) :])
    assert len(points)
