"""Numbers as a user reads them."""

from types import SimpleNamespace

import pytest

from parallel_ais.outputs.exits import _in_words
from parallel_ais.outputs.wording import duration, exits, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (412, 83, "410 +- 83"),
        (4120, 830, "4100 +- 830"),
        (1.234e-6, 5.6e-8, "1.23e-06 +- 5.6e-08"),
        (1.03e-4, 2e-5, "1.0e-04 +- 2.0e-05"),
    ],
)
def test_a_value_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text


def test_a_time_takes_its_unit_after_rounding():
    assert duration(999.7, 140, "ps") == "1.0 +- 0.14 ns"


def test_an_exit_has_its_share_with_an_error_and_counts_like_atoms():
    atoms = [{"element": "Ni", "neighbours": n, "distance": 0.2} for n in (4, 8, 8)]
    way = {
        "to": "B",
        "atoms": atoms,
        "description": _in_words(SimpleNamespace(units={"length": "nm"}), atoms, None),
        "share": {"value": 0.252, "stderr": 0.18},
        "rate": {"value": 2.0, "stderr": 1.5},
        "pairs": 1,
    }
    assert exits({"exits": [way, way], "units": {}})[1] == (
        "Exit 2 has 25 +- 18% of the escapes, and was seen once, at a rate of 2.0 +- 1.5: Ni with "
        "4 neighbours has moved 0.2 nm and 2 Ni with 8 neighbours have each moved 0.2 nm on "
        "arrival."
    )
