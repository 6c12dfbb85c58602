"""Numbers as a user reads them."""

import pytest

from parallel_ais.outputs.wording import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(412, 83, "410 +- 83"), (4120, 830, "4100 +- 830"), (1.234e-6, 5.6e-8, "1.23e-06 +- 5.6e-08")],
)
def test_a_value_has_the_digits_that_its_error_supports(value, error, text):
    assert with_error(value, error) == text
