"""The run folders that release 0.8.0 (fa4449c) wrote with scripts/freeze_release.py."""

import tarfile

from launching import ROOT

FROZEN = ROOT / "tests" / "fixtures" / "format-2"
INPUTS = FROZEN / "inputs"
READINGS = FROZEN.with_name("format-2-readings")


def unpacked(name, place, frozen=FROZEN):
    """A folder with one run folder for each phase, and q.json."""
    with tarfile.open(frozen / f"{name}.tar.xz") as archive:
        archive.extractall(place, filter="data")
    for definition in place.glob("*/run.json"):
        definition.write_text(definition.read_text().replace("INPUTS", str(frozen / "inputs")))
    return place
