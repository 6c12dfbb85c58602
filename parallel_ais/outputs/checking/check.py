"""`check` says what a problem was understood to be, and whether its forces are fit for a run."""

import contextlib
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.assembly.checks.problem import check_starts_of
from parallel_ais.assembly.checks.several import check_states
from parallel_ais.assembly.checks.trials.choice import findings_on
from parallel_ais.assembly.checks.trials.findings import Finding
from parallel_ais.assembly.molecules.energies import TOTAL
from parallel_ais.definition.definition import MoleculeDefinition, SeveralDefinition
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.definition.several import about_state
from parallel_ais.errors import InputError
from parallel_ais.loop.epochs.begin import goes_in_epochs, refuse_the_impossible
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.movers.choice import force_kind
from parallel_ais.outputs.checking import description
from parallel_ais.outputs.checking.measures import measures_of
from parallel_ais.outputs.checking.subjects import Subject, Understood, understand
from parallel_ais.parallel import job, launch
from parallel_ais.store.reopening import StoredRuns

_CHEAP = 0.01
"""Forces are cheap if a call takes at most this many seconds. The searches for an overlap or a way
out then take less than a minute."""
_VERDICTS = {True: "ok", False: "FAILED", None: ""}
_WIDTH = 100


@dataclass(frozen=True)
class Checked:
    """What `check` has found. Printed, it is the text that the command shows.

    Attributes:
        text: All of it, in words.
        energies: By state, the potential energy of its structure or start, where there is one. A
            molecule's is in kJ/mol.
        measures: By the name or the formula of each measure, its value in each state.
        trials: By trial, whether the forces passed it. Those that were not made are left out.
    """

    text: str
    energies: dict[str, float]
    measures: dict[str, dict[str, float]]
    trials: dict[str, bool]

    @property
    def passed(self) -> bool:
        """Whether the forces failed no trial."""
        return all(self.trials.values())

    def __str__(self) -> str:
        return self.text


def _for_each_state(understood: Understood, action: Callable[[Subject], None]) -> None:
    is_several = isinstance(understood.definition, SeveralDefinition)
    for name, subject in understood.subjects.items():
        with about_state(name) if is_several else contextlib.nullcontext():
            action(subject)


def _refuse_the_obvious(subject: Subject) -> None:
    """These are the run's own checks that take next to no force calls."""
    problem, definition = subject.problem, subject.definition
    if isinstance(definition, MoleculeDefinition):
        from parallel_ais.assembly.molecules.builder import check_starts

        check_starts(problem, definition)
    else:
        check_starts_of(problem)
    force_kind(problem).check_briefly()
    builder = ObjectiveBuilder(problem, definition, StoredRuns())
    if goes_in_epochs(problem):
        refuse_the_impossible(builder)
    else:
        builder.policy.refuse_the_impossible()


def _line(finding: Finding) -> str:
    start = f"  {finding.trial:<11}{_VERDICTS[finding.passed]:<8}"
    return textwrap.fill(
        finding.text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
    )


def _try_the_forces(understood: Understood, say: Callable[[str], None]) -> dict[str, bool]:
    say("\nThe forces:")
    findings = []
    for finding in findings_on(understood.first.problem):
        findings.append(finding)
        say(_line(finding))
    trials = {each.trial: bool(each.passed) for each in findings if each.passed is not None}
    seconds, kind = max(each.seconds for each in findings), force_kind(understood.first.problem)
    if not all(trials.values()):
        say("\nTHE FORCES FAILED A TRIAL. A run with them may fail, or give a wrong rate.")
    elif seconds > _CHEAP or not kind.can_be_searched_soon:
        say("\nNo fault was found. The searches that take many force calls are left to the run.")
    else:
        _for_each_state(understood, lambda subject: force_kind(subject.problem).search())
        say("\nNo fault was found.")
    return trials


def check(
    problem: str | os.PathLike[str] | Mapping[str, Any],
    *,
    settings: Overrides | None = None,
    trials: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Checked:
    """Say what is understood of a problem, and try its forces. It runs and writes nothing.

    Args:
        problem: A built-in's name, a TOML file, or a dict with the same sections.
        settings: Values by `"section.key"`, or a list of `"section.key=value"`.
        trials: Whether to try the forces, which takes up to a few hundred calls of dear ones.
        progress: It gets each part of the text as soon as that is known, and so before any error.

    Raises:
        InputError: If a run would refuse the problem or a setting.
    """
    parts: list[str] = []

    def say(text: str) -> None:
        if text.strip():
            parts.append(text)
            if progress:
                progress(text)

    with job.one_thread(), launch.hidden_from_children(), np.errstate(all="ignore"):
        definition = read_definition(problem, settings or ())
        try:
            understood = understand(definition, with_forces=True)
        except InputError:  # the rest may still be worth seeing, as where a calculator is missing
            say(description.short_form(definition))
            raise
        say(description.long_heading(understood))
        measures = measures_of(understood)
        say(f"\n{description.measure_table(understood, measures)}")
        energies = {place.name: place.energies() for place in understood.places}
        say(f"\n{description.energy_table(understood, energies)}")
        if isinstance(definition, SeveralDefinition):
            check_states(definition, find_start_for_b)
        _for_each_state(understood, _refuse_the_obvious)
        passed = _try_the_forces(understood, say) if trials else {}
    totals = {name: each[TOTAL] for name, each in energies.items() if each}
    return Checked("\n".join(parts), totals, {row.label: row.values for row in measures}, passed)
