"""The cache of compiled kernels: never stale, and safe to share among ranks and kinds of node."""

import errno
import fcntl
import importlib
import shutil
import sys

import pytest
from launching import ROOT, call
from numba.core.compiler import CompileResult

from parallel_ais.compiler.cache import kernel_cache as cache
from parallel_ais.compiler.cache.fingerprint import fingerprint
from parallel_ais.sampling import swap

SOURCES = {
    "__init__": "",
    "numbers": "import numpy as np\nROW = 1\nTABLE = np.array([1.0, 2.0])\nUNUSED = 5\nSHIFT = 3",
    "helpers": """
from numba.extending import overload
from parallel_ais.compiler.kernels import exp, helper
from toy import numbers
from toy.numbers import ROW, TABLE

def stub(x): ...

@overload(stub)
def _stub(x):
    return lambda x: x * 7

def scaled(factor):
    return helper(lambda x: factor * x)

double = scaled(2.0)

@helper
def inner(x, offset=0.5):
    return double(x) + TABLE[ROW] + numbers.SHIFT + offset + stub(x) + exp(0.0)  # a remark
""",
    "main": """
from parallel_ais.compiler.kernels import kernel
from toy.helpers import inner

@kernel
def total(x):
    return inner(x)

@kernel
def outer(x):
    return total(x) + 1
""",
}
AT_ONE = 15.5


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the toy package anew, as another process would, after an optional edit."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "toy").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def load(old="", new=""):
        assert any(old in source for source in SOURCES.values())
        for name, source in SOURCES.items():
            (tmp_path / "toy" / f"{name}.py").write_text(source.replace(old, new))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy.main")

    yield load
    forget()


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("ROW = 1", "ROW = 0", -1),
        ("1.0, 2.0]", "1.0, 4.0]", 2),
        ("SHIFT = 3", "SHIFT = 6", 3),
        ("scaled(2.0)", "scaled(6.0)", 4),
        ("offset=0.5", "offset=5.5", 5),
        ("x * 7", "x * 13", 6),
        ("+ exp(0.0)", "- exp(0.0)", -2),
    ],
)
def test_an_edit_to_anything_compiled_takes_effect(old, new, change, load):
    assert load().total(1.0) == AT_ONE
    assert load(old, new).total(1.0) == AT_ONE + change


def test_other_edits_cost_no_compilation(load):
    assert load().outer(1.0) == AT_ONE + 1
    for edit in (("UNUSED = 5", "UNUSED = 6"), ("# a remark", "\n\n# another")):
        outer = load(*edit).outer
        assert outer(1.0) == AT_ONE + 1 and outer.stats.cache_hits and not outer.stats.cache_misses


def test_the_real_kernels_follow_walkers_and_the_elementary_functions(tmp_path):
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
        "from parallel_ais.compiler.cache.fingerprint import fingerprint\n"
        "from parallel_ais.sampling import swap\n"
        "print(fingerprint(swap.swap), fingerprint(swap.place_bids))"
    )
    copy = shutil.copytree(
        ROOT / "parallel_ais", tmp_path / "parallel_ais", ignore=shutil.ignore_patterns("*.pyc")
    )

    def after_appending(name, line):
        with open(copy / name, "a") as file:
            file.write(f"\n{line}\n")
        return call([sys.executable, "-B", "-c", script]).stdout.split()

    first = after_appending("sampling/walkers.py", "NOT_COMPILED = 1")
    assert first == [fingerprint(swap.swap), fingerprint(swap.place_bids)]
    second = after_appending("sampling/walkers.py", "HEADING = 0")
    assert second[0] != first[0] and second[1] == first[1]
    third = after_appending("compiler/backends/simd.py", "Value.__sub__ = Value.__add__")
    assert third[0] == second[0] and third[1] != second[1]


def test_a_warm_cache_is_loaded_without_any_lock(load, monkeypatch):
    load().total(1.0)
    locks = []
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: locks.append(arguments))
    assert load().total(1.0) == AT_ONE and not locks


def test_a_rank_that_waited_for_the_compiler_lets_go_before_it_loads(load, monkeypatch):
    first, second, locks, held_while_loading = load().total, load().total, [], []
    rebuild = CompileResult._rebuild

    def wait_while_another_compiles(file, mode):
        locks.append(file)
        if len(locks) == 1:
            first(1.0)

    def watched_rebuild(*arguments):
        held_while_loading.append(not locks[0].closed)
        return rebuild(*arguments)

    monkeypatch.setattr(fcntl, "flock", wait_while_another_compiles)
    monkeypatch.setattr(CompileResult, "_rebuild", watched_rebuild)
    assert second(1.0) == AT_ONE and held_while_loading == [False]


def test_a_file_system_without_locks_still_keeps_kernels(load, monkeypatch):
    def unsupported(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    load().total(1.0)
    total = load().total
    assert total(1.0) == AT_ONE and total.stats.cache_hits


def test_kinds_of_cpu_and_argument_types_share_no_file(load, tmp_path, monkeypatch):
    """So a race between nodes, which a lock may not prevent, cannot mix them up."""

    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}

    total = load().total
    total(1.0)
    before = files()
    total(1)
    with monkeypatch.context() as patch:
        codegen = type(total.targetctx.codegen())
        patch.setattr(codegen, "magic_tuple", lambda _: ("x86_64", "another CPU", "+sse2"))
        elsewhere = load().total
        assert elsewhere(1.0) == AT_ONE and not elsewhere.stats.cache_hits
    assert before.items() < files().items() and len(files()) == 3 * len(before)
    back = load().total
    assert back(1.0) == AT_ONE and back.stats.cache_hits


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_cut_short_is_replaced(suffix, load, tmp_path):
    load().total(1.0)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:30])
    assert load().total(1.0) == AT_ONE
    total = load().total
    assert total(1.0) == AT_ONE and total.stats.cache_hits


def test_a_full_cache_disk_does_not_stop_a_run(load, monkeypatch):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    total = load().total
    monkeypatch.setattr("os.replace", full)
    assert total(1.0) == AT_ONE
