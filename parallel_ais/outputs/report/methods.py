"""This module writes a paragraph for a paper's methods, from sentences that hold for this run."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

Result = Mapping[str, Any]
_MOVES = {
    "hamiltonian": "Hamiltonian Monte Carlo",
    "langevin": "Metropolis-adjusted Langevin steps",
    "random-walk": "random-walk Metropolis steps",
    "engine": "biased Langevin dynamics",
}
_EMUS = "Thiede et al., J. Chem. Phys. 145, 084115, 2016"
_OF_THE_MODEL = {
    "table": "Tabulated functions were interpolated by cubics with a continuous gradient.",
    "diffusion": (
        "The diffusion coefficient depended on the position. Trajectories were integrated on a "
        "clock that makes it constant, and their times were converted back."
    ),
    "restraint": "The restraint was part of the energy throughout, and was not reweighted away.",
}


def _windows(method: Result) -> str:
    walkers = f"{method['walkers']} walker{'s' * (method['walkers'] > 1)}"
    return (
        f"{method['windows']} umbrella windows of {walkers} each were sampled by "
        f"{_MOVES.get(method['move'], method['move'])}, with replica exchange between neighbours."
    )


def _pairs(figures: Result) -> str:
    return (
        f"{figures['pairs']:,} pairs of unbiased trajectories from the barrier, of which "
        f"{figures['reactive_pairs']:,} were reactive"
    )


def _step(result: Result) -> str:
    return f"{result['diagnostics']['time_step']:.3g} {result['units'].get('time', '')}".strip()


def _in_phases(result: Result) -> Iterator[str]:
    method, figures = result["method"], result["diagnostics"]
    sought = "committor" if "k_ab" in result else f"solution of the {result['objective']} objective"
    yield (
        f"The {sought} was represented by a neural network with {method['weights']:,} weights, "
        f"which took {figures['training_iterations']:,} steps of training on umbrella samples "
        "(after Rotskoff, Mitchell and Vanden-Eijnden, arXiv:2008.06334)."
    )
    yield f"Along the fixed network's output, {_windows(method)}"
    if method.get("heat", 1) > 1:
        yield f"Walkers ran at {method['heat']:.3g} times the temperature, and were reweighted."
    yield f"The windows were weighted by the eigenvector method for umbrella sampling ({_EMUS})."
    if (shots := method.get("shots", "none")) == "none":
        if "reactive_flux" in result:
            yield "The flux is the network's variational estimate, which no trajectories corrected."
    elif shots == "excess":
        yield (
            "The flux is the network's variational bound, less its excess as measured by unbiased "
            f"trajectories. In all, the run flew {_pairs(figures)}."
        )
    elif method["move"] == "engine":
        yield f"The rates come from {_pairs(figures)}."
    else:
        yield (
            f"The rates come from {_pairs(figures)}. They were extrapolated to a zero time step "
            f"from two steps, the longer of which was {_step(result)}."
        )
    if "groups" in method:
        yield (
            f"Errors are one standard error, by the jackknife over {method['groups']} independent "
            "groups of walkers."
        )


def _in_epochs(result: Result) -> Iterator[str]:
    method, figures = result["method"], result["diagnostics"]
    along = "a function of the states' conditions"
    if method["coordinate"] == "network":
        along = "the output of a neural network that had learnt the committor"
    yield f"Along {along}, {_windows(method)}"
    if method["heat"] > 1:
        yield (
            f"Each walker traded places with a companion at up to {method['heat']:.3g} times the "
            "temperature."
        )
    if method["move"] == "engine" and (method["stride"] or 1) > 1:
        yield f"The windows' time step was {method['stride']:.2g} times that of the dynamics."
    yield (
        f"The windows were weighted by the eigenvector method for umbrella sampling ({_EMUS}), "
        "iterated to self-consistency."
    )
    yield f"The rates come from {_pairs(figures)}, at a time step of {_step(result)}."
    if result["k_ba"] is None:
        yield "Only the way out of A was followed."
    yield "Errors are one standard error, by a jackknife over correlated blocks of time."


def _of_several(result: Result) -> Iterator[str]:
    yield (
        f"For each of the states {', '.join(result['rates'])}, a separate run gave the rate of "
        "escape to all the others, from umbrella sampling with replica exchange and unbiased "
        "trajectories from the barrier. Each rate is that escape rate times the share of the "
        "reactive trajectories that reached its state."
    )
    if result["basins"]:
        yield "Long-lived basins without a name were run as further states, and then eliminated."
    if result["populations"]:
        yield "The populations and the passage times follow from the matrix of rates."
    yield "Errors are one standard error. The report of each state has the details of its run."


def methods_paragraph(result: Result, dynamics: str, labels: Collection[str] = ()) -> str:
    """`dynamics` describes the dynamics and `labels` name the facts, both as `check` does."""
    if "rates" in result:
        body = list(_of_several(result))
    elif "coordinate" not in result["method"]:
        body = list(_in_phases(result))
    elif result["diagnostics"]["estimate_rounds"]:
        body = list(_in_epochs(result))
    else:
        return "The run ended before its first sample that counts."
    first = (
        f"The calculation used parallel_ais {result['version']} with the seed {result['seed']}. "
        f"The dynamics was {dynamics}."
    )
    last = ["The run did not pass all of the program's checks."] * (not result["trusted"])
    if calls := result.get("force_calls"):
        last.insert(0, f"It took {calls['total']:,} evaluations of the forces in all.")
    model = [sentence for label, sentence in _OF_THE_MODEL.items() if label in labels]
    return " ".join([first, *model, *body, *last])
