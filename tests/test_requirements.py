"""The dependencies' declared bounds. `scripts/lowest.sh` runs the whole suite at them."""

import configparser
from pathlib import Path

import pytest
import threadpoolctl
from launching import ROOT, call
from packaging.requirements import Requirement

from parallel_ais.parallel import job


def declared():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", "utf-8")
    lists = [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
    return [Requirement(line) for text in lists for line in text.splitlines() if line]


def test_each_dependency_has_one_lower_bound_and_the_script_pins_it():
    pins = [pin.split("==") for pin in call(["bash", "scripts/lowest.sh", "--pins"]).stdout.split()]
    assert len(dict(pins)) == len(pins)
    for requirement in declared():
        (bound,) = [each.version for each in requirement.specifier if each.operator == ">="]
        assert dict(pins)[requirement.name] == bound


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("openmm", "8.1.1"),  # its `app` cannot be imported beside numpy 2
        ("threadpoolctl", "3.4.0"),  # it overlooks numpy 2's BLAS
    ],
)
def test_versions_known_to_fail_are_not_admitted(name, version):
    admitted = [version in each.specifier for each in declared() if each.name == name]
    assert admitted and not any(admitted)


def test_every_loaded_openblas_is_held_to_one_thread():
    if not (maps := Path("/proc/self/maps")).exists():
        pytest.skip("needs Linux")
    files = {Path(line.split(maxsplit=5)[-1]).name for line in maps.read_text().splitlines()}
    loaded = {name for name in files if name.startswith("lib") and "openblas" in name}
    if not loaded:
        pytest.skip("numpy uses another BLAS")
    with threadpoolctl.threadpool_limits(2), job.one_thread():
        pools = threadpoolctl.threadpool_info()
    assert loaded <= {Path(pool["filepath"]).name for pool in pools if pool["num_threads"] == 1}
