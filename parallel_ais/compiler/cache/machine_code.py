"""LLVM's text becomes a function's address here, and the machine code is kept on disk.

The code refers to its arrays by name, so it is the same in every process. A file is named by all
that went into it, and written atomically: processes that race write the same thing.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from parallel_ais.compiler.cache.kernel_cache import cache_folder

ENTRY = "field"
"""Every routine's function has this name."""
_LEVEL = 2
"""LLVM optimises at this level."""
_MOST_FILES = 1000
"""Beyond so many files, the older half is deleted. A run needs about ten, of up to a megabyte, but
a scan over a formula's constants never stops adding more."""
_SUFFIX, _CHECKSUM_BYTES = ".routine", hashlib.sha256().digest_size


def load(text: str, arrays: Mapping[str, int]) -> tuple[int, Any]:
    """Return the function's address, and an object that must live for as long as that is used.

    `arrays` gives the address of each array that the text names."""
    made_from = repr((llvmlite.__version__, _host(), _LEVEL, text)).encode()
    path = cache_folder() / (hashlib.sha256(made_from).hexdigest()[:32] + _SUFFIX)
    machine = _host_machine()
    if (code := _read(path)) is None:
        code = machine.emit_object(_optimised(text, machine))
        with contextlib.suppress(OSError):  # a full disk costs the next run a compilation
            _write(path, code)
    names = binding.parse_assembly("".join(f"@{name} = external global i8\n" for name in arrays))
    engine = binding.create_mcjit_compiler(names, machine)
    for name, address in arrays.items():
        engine.add_global_mapping(names.get_global_variable(name), address)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(ENTRY)), engine


def has_wide_vectors() -> bool:
    return "+avx512f" in _host()[2]


def assembly(text: str) -> str:
    machine = _host_machine()
    return str(machine.emit_assembly(_optimised(text, machine)))


def _optimised(text: str, machine: Any) -> Any:
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = binding.create_pipeline_tuning_options(speed_level=_LEVEL)
    options.loop_unrolling = options.loop_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module


@functools.cache
def _host() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _host_machine() -> Any:
    triple, cpu, features = _host()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=_LEVEL, jit=True)


def _read(path: Path) -> bytes | None:
    """Return stored code, or None. LLVM would crash on a damaged file, so each has a checksum."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == stored[:_CHECKSUM_BYTES] else None


def _write(path: Path, code: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as private:
        (draft := Path(private, path.name)).write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    files = list(path.parent.glob("*" + _SUFFIX))
    if len(files) > _MOST_FILES:
        for oldest in sorted(files, key=os.path.getmtime)[: len(files) // 2]:
            oldest.unlink(missing_ok=True)
