"""These decorators say which ranks carry out a method, so that callers read like serial code."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])
"""The method must belong to an object that has a `world`."""


def on_root(method: Method) -> Method:
    """Run a method on the root. Other ranks get None, which they may hand only to such methods."""

    @functools.wraps(method)
    def wrapper(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if not self.world.is_root:
            return None
        with self.world.timing("root"):
            return method(self, *arguments, **keywords)

    return cast(Method, wrapper)


def from_root(method: Method) -> Method:
    """The root works out the answer, and every rank gets it."""
    alone = on_root(method)

    @functools.wraps(method)
    def wrapper(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return self.world.broadcast(alone(self, *arguments, **keywords))

    return cast(Method, wrapper)


def gathered(method: Method) -> Method:
    """Every rank lists its own items. The root gets all, in rank order, and the others none."""

    @functools.wraps(method)
    def wrapper(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return self.world.gather(method(self, *arguments, **keywords))

    return cast(Method, wrapper)
