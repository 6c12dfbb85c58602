"""This module puts the shooting test's verdict into a finished run's result."""

from typing import Any

from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, VALIDATION, RunFolder

FAILED_VALIDATION = "validation"
"""A failed test has this code among the warnings or in rough_q."""
_FAILED = "`validate` failed."


def read_validation(folder: RunFolder) -> dict[str, Any] | None:
    return storage.read_json(folder / VALIDATION) if (folder / VALIDATION).exists() else None


def with_validation(result: dict[str, Any], folder: RunFolder) -> dict[str, Any]:
    """validation.json has the last word: result.json may be older, or from an earlier release.

    The test is one of q. Rates that shots gave do not rest on q, so their verdict stands."""
    if (validation := read_validation(folder)) is None:
        return result
    pairs = zip(result["warning_codes"], result["warnings"], strict=True)
    kept = [(code, text) for code, text in pairs if code != FAILED_VALIDATION]
    failures = [f"{_FAILED} {text}" for text in validation["warnings"]]
    if result["method"].get("shots", "none") == "none":
        kept += [(FAILED_VALIDATION, text) for text in failures]
    else:
        notes = [note for note in result["notes"] if not note.startswith(_FAILED)]
        notes += [f"{text} The rates come from shots and do not rest on q." for text in failures]
        rough = [code for code in result.get("rough_q", []) if code != FAILED_VALIDATION]
        result = result | {"notes": notes, "rough_q": rough + [FAILED_VALIDATION] * bool(failures)}
    codes, warnings = [code for code, _ in kept], [text for _, text in kept]
    return result | {"trusted": not kept, "warnings": warnings, "warning_codes": codes}


def read_result(folder: RunFolder) -> dict[str, Any]:
    return with_validation(storage.read_json(folder / RESULT), folder)


def update_result(folder: RunFolder) -> None:
    """Write the test's verdict into result.json, for programs that read that file themselves."""
    if (folder / RESULT).exists():
        stored = storage.read_json(folder / RESULT)
        if (result := with_validation(stored, folder)) != stored:
            storage.write_json(folder / RESULT, result)
