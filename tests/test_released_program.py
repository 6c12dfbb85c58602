"""A program that was written against release 0.8.0 (fa4449c) still works."""

import sys

import pytest
from frozen_runs import FROZEN
from launching import call


@pytest.mark.slow(seconds=70)
def test_the_program_works(tmp_path):
    done = call([sys.executable, FROZEN / "program.py", tmp_path], timeout=900)
    assert done.returncode == 0, done.stderr
    for part in ("functions", "commands", "settings", "systems", "molecules"):
        assert f"{part} work" in done.stdout.splitlines()
