"""A finished run's result, with the shooting test's verdict in it."""

from typing import Any

from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, VALIDATION, RunFolder

FAILED_VALIDATION = "validation"
"""The warning code."""


def read_validation(folder: RunFolder) -> dict[str, Any] | None:
    return storage.read_json(folder / VALIDATION) if (folder / VALIDATION).exists() else None


def with_validation(result: dict[str, Any], folder: RunFolder) -> dict[str, Any]:
    """validation.json has the last word: result.json may be older, or from an earlier release."""
    if (validation := read_validation(folder)) is None:
        return result
    pairs = zip(result["warning_codes"], result["warnings"], strict=True)
    kept = [(code, text) for code, text in pairs if code != FAILED_VALIDATION]
    kept += [(FAILED_VALIDATION, f"`validate` failed. {text}") for text in validation["warnings"]]
    codes, warnings = [code for code, _ in kept], [text for _, text in kept]
    return result | {"trusted": not kept, "warnings": warnings, "warning_codes": codes}


def read_result(folder: RunFolder) -> dict[str, Any]:
    return with_validation(storage.read_json(folder / RESULT), folder)


def update_result(folder: RunFolder) -> None:
    """For programs that read result.json themselves."""
    if (folder / RESULT).exists():
        stored = storage.read_json(folder / RESULT)
        if (result := with_validation(stored, folder)) != stored:
            storage.write_json(folder / RESULT, result)
