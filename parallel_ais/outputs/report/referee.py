"""This module shows the set-up, methods, convergence and choice of states, as a referee asks."""

import math
import warnings
from html import escape
from typing import Any

import numpy as np

from parallel_ais import __version__
from parallel_ais.analysis.convergence import Interim, interim_estimates
from parallel_ais.analysis.smaller_states import KEPT, factors_on_the_rates
from parallel_ais.config.policy import Policy
from parallel_ais.definition.definition import Definition, MoleculeDefinition
from parallel_ais.definition.dynamics import molecules_friction
from parallel_ais.errors import InputError
from parallel_ais.outputs.checking.facts import further_facts, main_facts, one_line
from parallel_ais.outputs.checking.subjects import understand
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.markup import grid, table
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.outputs.report.methods import methods_paragraph
from parallel_ais.outputs.wording import answers

_BY_A_SWEEP = (
    "To measure it, make the rim a parameter and run <code>parallel-ais sweep</code> over that."
)


def set_up(run: Run, definition: Definition, result: dict[str, Any] | None) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):  # opening the run has given them
            understood = understand(definition, with_forces=False)
    except InputError:  # with several states, each one's run has been told where its files are now
        understood = understand(run.definition, with_forces=False)
    facts = [*main_facts(understood.first), *further_facts(understood)]
    if parts := definition.given("states.B.parts"):
        together = "; ".join(f"{name}: {one_line(text)}" for name, text in parts.items())
        facts = [(label, together if label == "state B" else text) for label, text in facts]
    numbers = (f"{n} = {v}" for n, v in definition.parameters.items())
    facts += [("parameters", "; ".join(numbers))] * bool(definition.parameters)
    facts += [("seed", str(definition.settings.run.seed))]
    facts += [("version", result["version"] if result else f"read by {__version__}")]
    text = f"<h2>The set-up</h2>{table(facts)}"
    if result:
        dynamics, given = dict(facts)["dynamics"], understood.first.definition
        if isinstance(given, MoleculeDefinition) and not run.problem.dynamics.inertial:
            friction = molecules_friction(given.dynamics, given.molecule.friction)
            dynamics += f", with the mobilities of a friction of {friction:g}/ps"
        paragraph = methods_paragraph(result, dynamics, dict(facts))
        text += f"<h2>Methods</h2><p class=methods>{escape(paragraph)}</p>"
    return text


def interims_of(run: Run) -> list[Interim]:
    """A damaged checkpoint must not cost a finished run its report."""
    try:
        state = run.folder.read_checkpoint()[0]
    except InputError:
        return []
    return interim_estimates(state, Policy(run.problem, run.settings), run.objective)


def rate_so_far(run: Run, interims: list[Interim]) -> str:
    if not interims:
        return ""
    last = {name: {"value": v, "stderr": e} for name, (v, e) in interims[-1].estimates.items()}
    rows = answers(last | {"quantities": list(last), "units": run.problem.units})
    return (
        f"<div class=answer>{table([(f'{n}, so far', v.replace('+-', '±')) for n, v in rows])}"
        "</div><p><b>These values are provisional.</b> No check has judged them, and they lack "
        "the longest shots, which land last.</p>"
    )


def convergence(run: Run, interims: list[Interim]) -> Captioned:
    known = interims[-1].estimates
    names = [name for name in ("k_ab", "k_ba") if name in known] or list(known)[:1]
    figure, plots = canvas(len(names))
    calls, per = [each.force_calls for each in interims], run.problem.units.get("time")
    for axes, name in zip(plots, names, strict=True):
        value, stderr = np.transpose([each.estimates[name] for each in interims])
        axes.axhline(value[-1], color="0.7", linewidth=0.8)
        axes.errorbar(calls, value, stderr, fmt="o-", markersize=4, capsize=3, label=name)
        axes.set(xlabel="force calls", ylabel=f"{name} per {per}" if per else name)
        axes.ticklabel_format(scilimits=(-2, 4))
    caption = (
        "The estimate against the effort, with one standard error. Each point includes the "
        "samples of those before it, so neighbours are alike."
    )
    return "convergence", caption, figure


def _change(factor: float) -> str:
    if math.isnan(factor):
        return "too few samples to say"
    return f"falls by {1 - factor:.1%}" if factor < 0.999 else "falls by under 0.1%"


def smaller_states(run: Run, result: dict[str, Any]) -> str:
    problem, heading = run.problem, "<h2>With smaller states</h2>"
    if problem.b.absorbing and not problem.b.returns:
        return (
            f"{heading}<p>Shots went on to the middle of A's basin, so k_ab does not rest on the "
            "rim of A, unless the run warns of <code>wide_state</code>. It does count every "
            f"arrival at the rim of B, beyond which nothing was sampled. {_BY_A_SWEEP}</p>"
        )
    factors = factors_on_the_rates(problem, run.samples, result["k_ab"]["value"])
    rows = [[name, *map(_change, own)] for name, own in factors.items()]
    header = ["state", *(f"if it keeps {share:.0%} of its weight" for share in KEPT)]
    inertia = " It leaves out inertia, which at low friction can make the change far larger."
    return (
        f"{heading}<p>Each rate changes as follows when a state's rim is moved inwards.</p>"
        f"{grid(header, rows)}<p>This is estimated from the samples, as diffusion from the old rim "
        "to the new one. In more than one dimension it is a lower limit."
        f"{inertia * problem.dynamics.inertial} {_BY_A_SWEEP}</p>"
    )
