"""Users' Python files."""

import sys

import pytest
from launching import call

CACHED = """
import numba, numpy

@numba.njit(cache=True)
def ones():
    return numpy.ones(2)
"""


@pytest.mark.slow(seconds=8)
def test_a_file_with_cached_numba_code_works_after_the_users_own_import_and_before_it(tmp_path):
    (tmp_path / "mine.py").write_text(CACHED)
    theirs = f"import sys; sys.path.append('{tmp_path}'); import mine; mine.ones()"
    ours = (
        f"import parallel_ais.readers.python_objects as o; o.resolve('{tmp_path}/mine.py:ones')()"
    )
    for code in (theirs, ours, theirs):
        done = call([sys.executable, "-c", code])
        assert done.returncode == 0, done.stderr
