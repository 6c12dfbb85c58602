"""This module pools the results of several runs."""

import contextlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2

from parallel_ais.definition.definition import SeveralDefinition, flattened
from parallel_ais.errors import InputError, RunFolderError
from parallel_ais.store import behaviour, dependencies
from parallel_ais.store.folder import RESULT, RunFolder
from parallel_ais.store.reopening import reopen, with_its_atoms
from parallel_ais.store.verdict import read_result

_CHANCE_OF_DISAGREEMENT = 1e-3
"""Runs disagree if their scatter has a smaller chance than this. A sweep has dozens of quantities
and groups, and should still rarely raise a false alarm."""
_NAME = "system.name"


@dataclass(frozen=True)
class _Member:
    path: Path
    result: dict[str, Any]
    keys: dict[str, Any]
    """This is the definition by dotted keys, without the run's seed and length."""
    outside: list[str]
    record: dependencies.Record | None
    doubt: str | None
    """This says why the run's outside parts are unknown, if they are."""

    @property
    def compared_keys(self) -> dict[str, Any]:
        """Neither a file's place nor the name that a problem takes from it tells runs apart."""
        files = {key for part in self.outside for key in behaviour.settings_of(part)}
        return {key: value for key, value in self.keys.items() if key not in (*files, _NAME)}


def _member(path: Path) -> _Member:
    folder = RunFolder(path)
    definition = folder.read_definition()
    if not (folder / RESULT).exists():
        raise RunFolderError(f"The run in {path} has not finished. Resume it or leave it out.")
    with contextlib.suppress(InputError):  # pooling does not need a run's files
        definition = with_its_atoms(folder, definition)
    keys = {
        key: value
        for key, value in flattened(definition.document()).items()
        if not key.startswith(("run.", "estimate.")) or key.startswith("run.preset")
    }
    keys.pop("network.start_from", None)  # each seed of a sweep has its own
    if keys.get("molecule.fixed") is False:  # if that frees any atom, the records differ
        del keys["molecule.fixed"]
    result = read_result(folder)
    # Without shots the flux is an upper bound, which must not be averaged with exact rates.
    if "reactive_flux" in result and result["method"].get("shots", "none") == "none":
        keys["estimate.shots"] = False
    if isinstance(definition, SeveralDefinition):  # all its states depend on the same files
        first = _member(folder.from_state(definition.sources[0]).path)
        keys = {key: value for key, value in keys.items() if not key.endswith(".structure")}
        return replace(first, path=path, result=result, keys=keys)
    outside, doubt = behaviour.outside_parts(definition), None
    record = dependencies.Record.read(folder)
    if outside and record is None:  # Without a record, its files serve if they are unchanged.
        try:
            record = dependencies.take_record(reopen(path, with_potential=True)[0], None)
        except InputError as error:
            doubt = f"{path} is kept apart, since its problem cannot be compared: {error}"
    return _Member(path, result, keys, outside, record, doubt)


def _differing_parts(one: _Member, other: _Member) -> list[str]:
    first, second = one.record, other.record
    if first is None or second is None or one.outside != other.outside:
        return one.outside or other.outside
    common = np.s_[:, : first.common]
    points = first.points[common], second.points[common]
    if points[0].shape != points[1].shape or not np.allclose(*points, rtol=1e-9, atol=0):
        return one.outside
    beta = one.result["beta"]
    return [
        part
        for part in one.outside
        # A network's fixed parts may be drawn by the seed, and any network estimates the same.
        if part != behaviour.NETWORK
        and not behaviour.agree(part, first.values[part][common], second.values[part][common], beta)
    ]


def _same_problem(one: _Member, other: _Member) -> bool:
    return one.compared_keys == other.compared_keys and not _differing_parts(one, other)


def _labels(firsts: list[_Member]) -> list[str]:
    """Label each group by what sets it apart, or by its first run if that is inside a file."""
    labels = [
        " ".join(
            f"{key}={json.dumps(value)}"
            for key, value in sorted(member.keys.items())
            if any(other.keys.get(key) != value for other in firsts)
        )
        or member.result["problem"]
        for member in firsts
    ]
    return [
        label if labels.count(label) == 1 else f"{label} as in {member.path}"
        for label, member in zip(labels, firsts, strict=True)
    ]


def _estimates(result: dict[str, Any]) -> dict[str, dict[str, float]]:
    rows = result.get("rates", {}).items()
    among_several = {f"rate {name} to {to}": k for name, row in rows for to, k in row.items()}
    totals = {f"rate out of {name}": k for name, k in result.get("escape_rates", {}).items()}
    return {name: result[name] for name in result["quantities"]} | totals | among_several


def combine(runs: list[tuple[Path, dict[str, Any]]]) -> dict[str, Any]:
    """Average the trusted runs equally. Weights from noisy error bars would favour low runs."""
    trusted = [result for _, result in runs if result["trusted"]]
    warnings = [
        f"{path} is not trusted, and is left out. {result['warnings'][0]}"
        for path, result in runs
        if not result["trusted"]
    ]
    if len({result["seed"] for result in trusted}) < len(trusted):
        raise RunFolderError(
            f"Two of {', '.join(str(path) for path, _ in runs)} have one seed, so they are not "
            "independent. Leave one out."
        )
    pooled, count, tables = {}, len(trusted), [_estimates(result) for result in trusted]
    names = tables[0] if tables else {}
    for name in [n for n in names if all(n in t for t in tables)]:  # older releases had fewer
        values, errors = np.array([[t[name]["value"], t[name]["stderr"]] for t in tables]).T
        stderr = np.linalg.norm(errors) / count
        if count > 1:
            stderr = max(stderr, values.std(ddof=1) / np.sqrt(count))
            centre = np.average(values, weights=errors**-2)
            if (
                chi2.sf(np.sum(((values - centre) / errors) ** 2), count - 1)
                < _CHANCE_OF_DISAGREEMENT
            ):
                warnings.append(
                    f"The runs beside {runs[0][0]} disagree on {name} beyond their errors."
                )
        pooled[name] = {"value": float(values.mean()), "stderr": float(stderr)}
        if all("upper_limit" in t[name] for t in tables):  # it falls with their escapes in all
            pooled[name]["upper_limit"] = 1 / sum(1 / t[name]["upper_limit"] for t in tables)
    return {"runs": count, "estimates": pooled, "warnings": warnings}


def pool(paths: Sequence[Path]) -> list[dict[str, Any]]:
    """Return a row for each group of runs that differ only in seed and length. Its label says how
    the group differs from the others."""
    groups: list[list[_Member]] = []
    for member in map(_member, paths):
        if home := next((group for group in groups if _same_problem(group[0], member)), None):
            home.append(member)
        else:
            groups.append([member])
    rows = []
    for label, group in zip(_labels([group[0] for group in groups]), groups, strict=True):
        row: dict[str, Any] = {"label": label} | combine(
            [(member.path, member.result) for member in group]
        )
        if group[0].doubt and len(paths) > 1:
            row["warnings"].append(group[0].doubt)
        rows.append(row)
    return rows
