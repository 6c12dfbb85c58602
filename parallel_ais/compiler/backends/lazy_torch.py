"""torch is imported on first use here. It takes a second and 200 MB, and most runs need none."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

__all__ = ["Tensor", "torch", "torch_is_loaded", "torch_on_one_thread"]


class _Proxy:
    one_thread = False
    threads_before: int | None = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and not torch_is_loaded():  # tools that merely inspect a module
            raise AttributeError(name)
        module = sys.modules.get("torch") or importlib.import_module("torch")
        if self.one_thread and self.threads_before is None:
            self.threads_before = module.get_num_threads()
            module.set_num_threads(1)
        return getattr(module, name)


_PROXY = _Proxy()
if TYPE_CHECKING:
    import torch
    from torch import Tensor
else:
    torch, Tensor = _PROXY, Any


def torch_is_loaded() -> bool:
    """Say whether torch has been imported. If it has not, no object can be one of torch's."""
    return "torch" in sys.modules


@contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """Keep torch to one thread within this context, even if it is loaded only later."""
    outermost, _PROXY.one_thread = not _PROXY.one_thread, True
    try:
        if torch_is_loaded():
            torch.get_num_threads()
        yield
    finally:
        if outermost:
            before, _PROXY.one_thread, _PROXY.threads_before = _PROXY.threads_before, False, None
            if before is not None:
                torch.set_num_threads(before)
