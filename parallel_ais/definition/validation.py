"""Settings are validated here, with one readable error for all that is wrong."""

import reprlib
import typing
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from parallel_ais.definition.key_hints import key_hint
from parallel_ais.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
_MOST_LISTED = 16

PROBLEM_SECTIONS = ("system", "parameters", "states", "features", "dynamics", "molecule")


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _keys(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _locate(model: type[BaseModel], location: tuple[Any, ...]) -> tuple[list[str], list[str]]:
    """Return the keys that lead to an error, without pydantic's union tags, and the keys that may
    stand in place of the last one."""
    path: list[str] = []
    keys: dict[str, Any] = _keys(model)
    peers: list[str] = []
    for part in location:
        if not keys:
            break
        path.append(str(part))
        peers = list(keys)
        inner = next(_models(keys.get(part)), None)
        keys = _keys(inner) if inner else {}
    return path, peers


def _unknown(path: list[str], peers: list[str], model: type[BaseModel], data: Any, key: str) -> str:
    *sections, word = path
    for name in sections:
        data = data.get(name) if isinstance(data, Mapping) else None
    section = key.removesuffix(word).rstrip(".")
    homes: dict[str, str] = {}
    if key == ".".join(path):  # The model's own keys are the file's sections.
        for name, annotation in _keys(model).items():
            homes |= {inner: name for found in _models(annotation) for inner in _keys(found)}
    if not section:
        peers = [*PROBLEM_SECTIONS, *peers]
    if section == "states":
        return "Each state is a table of its own, such as [states.A], and there are at least two."
    return key_hint(word, section, [peer for peer in peers if peer != word], homes, data)


def _describe(
    error: Mapping[str, Any], model: type[BaseModel], data: Any, prefix: str
) -> tuple[str, str]:
    path, peers = _locate(model, error["loc"])
    key = ".".join(filter(None, [prefix.rstrip("."), *path]))
    if error["type"] == "extra_forbidden":
        return key, f"Unknown key '{key}'. {_unknown(path, peers, model, data, key)}"
    if error["type"] == "missing":
        return key, f"'{key}' is missing."
    if error["type"] == "value_error":
        return key, f"{key}: {error['ctx']['error']}".lstrip(": ")
    message = error["msg"].replace("Input should", "should")
    if error["type"] in ("model_type", "dict_type"):
        message = "should be a table of keys"
    return key, f"{key}: {message}, but got {reprlib.repr(error['input'])}."


def validated(model_class: type[Model], data: Any, section_prefix: str = "") -> Model:
    try:
        return model_class.model_validate(data)
    except ValidationError as failure:
        messages: dict[str, str] = {}
        # A misspelt key comes first, since it explains the missing one.
        for error in sorted(failure.errors(), key=lambda e: e["type"] != "extra_forbidden"):
            messages.setdefault(*_describe(error, model_class, data, section_prefix))
        raise InputError("\n".join(list(messages.values())[:_MOST_LISTED])) from None
