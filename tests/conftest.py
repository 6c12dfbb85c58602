"""Which tests run, where, in what order, and with which seeds."""

import contextlib
from collections import Counter

import pytest
import reseeding

_SLOW_SECONDS = 10
"""What a `slow` mark without a figure counts as."""


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long and thorough tests")
    parser.addoption("--quick", action="store_true", help="leave out the tests marked slow")
    parser.addoption(
        "--reseed", type=int, metavar="N", help="run the statistical tests, with other seeds"
    )


def pytest_configure(config):
    shift = config.getoption("--reseed")
    if shift is not None and shift < 0:
        raise pytest.UsageError("--reseed takes a number from 0 up; 0 keeps the usual seeds")
    patches = pytest.MonkeyPatch()
    config.add_cleanup(patches.undo)
    if shift:
        reseeding.shift_seeds(shift, patches)
    # xdist would start with the file that has the most tests, and not keep the order below.
    config.option.loadscopereorder = False


def pytest_make_parametrize_id(val, argname):
    """Workers must agree on test names, and a file's bytes may hold the time, as gzip's do."""
    return argname if isinstance(val, bytes) else None


def _is_wanted(config, item):
    if config.getoption("--quick") and item.get_closest_marker("slow"):
        return False
    return config.getoption("--reseed") is None or bool(item.get_closest_marker("statistical"))


def _longest_files_first(items):
    """So that no worker is left alone with a long file at the end."""
    seconds = Counter()
    for item in items:
        if (mark := item.get_closest_marker("slow")) and not item.get_closest_marker("skip"):
            seconds[item.path] += mark.kwargs.get("seconds", _SLOW_SECONDS)
    return sorted(items, key=lambda item: -seconds[item.path])


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[item for item in items if not _is_wanted(config, item)])
    items[:] = [item for item in items if _is_wanted(config, item)]
    if not config.getoption("--long"):
        for item in items:
            if item.get_closest_marker("long") or item.get_closest_marker("thorough"):
                item.add_marker(pytest.mark.skip(reason="needs --long"))
    if hasattr(config, "workerinput"):
        items[:] = _longest_files_first(items)


@pytest.fixture(scope="session", autouse=True)
def away_from_the_repository(tmp_path_factory):
    """Each calculator gets a copy of the current directory, and links to three levels above it."""
    (empty := tmp_path_factory.mktemp("current") / "a" / "b" / "c").mkdir(parents=True)
    with contextlib.chdir(empty):
        yield


@pytest.fixture
def undrawn_figures(monkeypatch):
    """A report still makes its figures and saves their numbers, but spares the seconds that the
    pictures take. It is for a test that reads only the text, where another draws such figures."""
    monkeypatch.setattr("parallel_ais.outputs.report.page.save_pictures", lambda *_: b"")
