"""A program that was written against release 0.8.0 (fa4449c) still works."""

import sys

import pytest
from frozen_runs import FROZEN
from launching import call


@pytest.mark.slow(seconds=18)
@pytest.mark.parametrize("part", ["functions", "commands", "settings", "systems", "molecules"])
def test_the_program_works(part, tmp_path):
    done = call([sys.executable, FROZEN / "program.py", tmp_path, part], timeout=600)
    assert done.returncode == 0 and done.stdout.endswith(f"{part} work\n"), done.stderr
