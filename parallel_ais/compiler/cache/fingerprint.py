"""A digest covers all that goes into a kernel's machine code, by following the names it uses.

numba notices a change to a kernel's own file, but not to the helpers and constants that it takes
from others. This reads the loaded code and not the files, which an upgrade may replace in mid-run.
"""

import functools
import hashlib
import importlib
import re
import sys
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted

_PACKAGE = __name__.partition(".")[0]
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


def fingerprint(dispatcher: Any) -> str:
    config: Any = numba.config
    tools = [sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__]
    options = [config.OPT, config.BOUNDSCHECK, config.LOOP_VECTORIZE, config.SLP_VECTORIZE]
    walk = _Walk({_PACKAGE, dispatcher.py_func.__module__.partition(".")[0]})
    walk.spell([tools, options, dispatcher])
    return hashlib.sha256("\0".join(walk.words).encode()).hexdigest()


class _Walk:
    """It spells out what belongs to the given packages. A library's objects go by their names."""

    def __init__(self, packages: set[str]) -> None:
        self.packages = packages
        self.words: list[str] = []
        self.seen: dict[int, tuple[int, Any]] = {}

    def _is_ours(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self.packages

    def spell(self, value: Any) -> None:
        words = self.words
        words.append(type(value).__name__)
        if isinstance(value, list | tuple):
            words.append(f"{len(value)} {getattr(value, '_fields', '')}")
            for item in value:
                self.spell(item)
        elif isinstance(value, str | bytes | int | float | None):
            words.append(repr(value))
        elif isinstance(value, dict):
            self.spell(list(value.items()))
        elif isinstance(value, set | frozenset):
            self.spell(sorted(value, key=repr))
        elif isinstance(value, np.ndarray):
            words.append(f"{value.dtype} {value.shape} {value.tobytes().hex()}")
        elif isinstance(value, ModuleType):
            words.append(value.__name__)
        elif (parts := self._parts(value)) is None:
            words.append(_ADDRESS.sub("", repr(value)))
        elif id(value) in self.seen:
            words.append(str(self.seen[id(value)][0]))
        else:
            self.seen[id(value)] = len(self.seen), value  # kept, so that its id is not reused
            self.spell(parts())

    def _parts(self, value: Any) -> Any:
        """Return a function that lists the value's parts, or None if its name says all."""
        if is_jitted(value):
            return lambda: [
                value.py_func,
                value.targetoptions,
                value.locals,
                value._compiler.pipeline_class,
            ]
        if isinstance(value, numba.extending._Intrinsic):
            return lambda: value._defn
        if isinstance(value, CodeType):
            signature = value.co_argcount, value.co_varnames, value.co_freevars
            return lambda: [signature, value.co_code, value.co_names, value.co_consts]
        if isinstance(value, functools.partial):
            return lambda: [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return lambda: [value.__func__, value.__self__]
        if isinstance(value, property):
            return lambda: value.fget
        if isinstance(value, functools.cached_property):
            return lambda: value.func
        if isinstance(value, FunctionType) and self._is_ours(value.__globals__.get("__name__")):
            return lambda: self._function_parts(value)
        if isinstance(value, type):
            ours = self._is_ours(value.__module__)
            return (lambda: [value.__bases__, _members(value)]) if ours else None
        if hasattr(value, "__wrapped__"):
            return lambda: value.__wrapped__
        if self._is_ours(type(value).__module__):
            return lambda: [type(value), _members(value)]
        return None

    def _function_parts(self, function: FunctionType) -> list[Any]:
        names = sorted(_names(function.__code__))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        used += [importlib.import_module(name) for name in names if name.startswith(_PACKAGE + ".")]
        opened = set()
        for value in used:  # grows, since a module's attribute may be a module
            if isinstance(value, ModuleType) and self._is_ours(value.__name__):
                if value not in opened:
                    opened.add(value)
                    used += [vars(value)[name] for name in names if name in vars(value)]
        overloads = [
            getattr(template, "_overload_func", None)
            for overloaded, kind in builtin_registry.globals
            if overloaded is function
            for template in kind.templates
        ]
        defaults = function.__defaults__, function.__kwdefaults__
        return [
            function.__module__,
            function.__qualname__,
            function.__code__,
            defaults,
            used,
            overloads,
        ]


def _names(code: CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


def _members(value: Any) -> dict[str, Any]:
    """Return its attributes, without Python's special data, some of which appear only on use."""
    return {
        name: member
        for name, member in getattr(value, "__dict__", {}).items()
        if callable(member) or not name.startswith("__")
    }
