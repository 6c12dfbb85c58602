"""Load what a problem file names as "file.py:name", "package.module:name" or "model.pt"."""

import functools
import hashlib
import importlib
import importlib.util
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from parallel_ais.compiler.cache.kernel_cache import cache_folder
from parallel_ais.errors import InputError
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.readers.text_files import for_system
from parallel_ais.readers.torch_models import SAVED_MODEL_SUFFIXES, load_model

NOT_STORED = "<python object>"
"""In a stored definition, this text stands for an object that was passed from Python."""

_REFERENCE = re.compile(r"(.+\.py|[^\W\d][\w.]*):([^\W\d][\w.]*)")


def is_saved_model(value: Any) -> bool:
    return (
        isinstance(value, str)
        and value.strip().endswith(SAVED_MODEL_SUFFIXES)
        and ":" not in Path(value).name
    )


def is_reference(value: Any) -> bool:
    return is_saved_model(value) or (
        isinstance(value, str) and bool(_REFERENCE.fullmatch(value.strip()))
    )


def is_python(value: Any) -> bool:
    return callable(value) or is_reference(value) or value == NOT_STORED


def absolute_reference(value: Any, folder: Path) -> Any:
    """Make a reference valid from any working directory. Other values pass through."""
    if not is_reference(value):
        return value
    if is_saved_model(value):
        return _absolute(value.strip(), folder)
    source, name = value.strip().rsplit(":", 1)
    return f"{_absolute(source, folder) if source.endswith('.py') else source}:{name}"


def _absolute(name: str, folder: Path) -> str:
    return str((folder / Path(for_system(name)).expanduser()).resolve())


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"The Python file {path} does not exist.")
    source = path.read_bytes()
    name = "_parallel_ais_user_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    sys.path.insert(0, str(path.parent))  # Like a script, the file may import its neighbours.
    # numba's cache beside the file knows a function by its module's name, which is ours alone. To
    # share it would break this import after the user's own, and the user's after this one.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / name)
    try:
        # The loader is not used, since its bytecode cache misses an edit within the same second.
        exec(compile(source, path, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        sys.path.remove(str(path.parent))
        numba.config.CACHE_DIR = usual
    return module


def resolve(reference: Any) -> Any:
    """Import what a reference names. Anything but a string is the object already."""
    if not isinstance(reference, str):
        return reference
    if reference == NOT_STORED:
        raise InputError(
            "This run was given a Python object, which a run folder cannot store. Put it in a "
            'file and name it as "file.py:name", so that the run can be opened again.'
        )
    if not is_reference(reference):
        raise InputError(f'Expected "file.py:name" or "package.module:name", got "{reference}".')
    if is_saved_model(reference):
        return load_model(Path(for_system(reference.strip())))
    source, name = reference.strip().rsplit(":", 1)
    try:
        in_file = source.endswith(".py")
        module = (
            _import_file(Path(for_system(source)).resolve())
            if in_file
            else importlib.import_module(source)
        )
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Importing {source} failed: {type(error).__name__}: {error}") from error
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"{source} has no '{name}'. {suggestion(name, public)}") from None
