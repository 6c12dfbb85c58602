"""Hints lead from a physicist's word, or another program's, to the key that takes its value."""

import difflib
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

from parallel_ais.problems.language.suggestions import suggestion

_INERTIAL = 'under [dynamics], with kind = "langevin"'
_SURE_MATCH = 0.85  # difflib's ratio for one wrong letter in a word of seven

# Each entry: the key, the words for it (lower case, without "_"), and what to say.
_MEANINGS = (
    (
        "system.mobility",
        "diffusion diffusivity diffusionconstant diffusioncoefficient diffcoeff diff d mobility mu",
        "Give system.mobility, which is the diffusion constant over kT{mobility}.",
    ),
    (
        "system.kT",
        "temperature temp t kt kbt reft thermalenergy noise",
        "Give system.kT: Boltzmann's constant times the temperature, in the potential's unit of "
        "energy. Per kelvin that is 0.0083145 kJ/mol, 0.0019872 kcal/mol or 8.6173e-5 eV.",
    ),
    ("system.beta", "beta inversetemperature invtemp", "Give system.beta, which is 1/kT."),
    (
        "dynamics.friction",
        "friction gamma gammaln damping damp drag zeta frictioncoefficient frictioncoeff "
        "collisionrate collisionfrequency viscosity taut",
        f"Give dynamics.friction, a rate, {_INERTIAL}. For overdamped dynamics give "
        "system.mobility = 1/(mass*friction) instead.",
    ),
    (
        "dynamics.time_step",
        "dt timestep deltat tstep stepsize",
        "Give dynamics.time_step under [dynamics], or leave it out to have one chosen.",
    ),
    (
        "dynamics.kind",
        "integrator thermostat dynamics langevin underdamped overdamped inertial inertia brownian",
        'Give dynamics.kind, "overdamped" or "langevin", under [dynamics].',
    ),
    ("system.masses", "mass masses m", "Give system.masses: one number, or one for each."),
    (
        "system.box",
        "box boxsize boxlength cell unitcell l pbc periodicbox boxvectors",
        "Give system.box for particles in a periodic box, or system.periodic for a coordinate.",
    ),
    ("system.periodic", "period periods periodicity", 'Write periodic = { x = ["-pi", "pi"] }.'),
    ("system.cutoff", "cutoff rc rcut rcutoff rmax nonbondedcutoff", ""),
    ("system.exclude", "exclude exclusions excluded excludedpairs", ""),
    ("system.types", "types species atomtypes particletypes elements", ""),
    ("system.particles", "n natoms atoms nparticles numparticles numberofparticles", ""),
    ("system.dimension", "dim dims ndim dimensions dimensionality dof", ""),
    ("system.coordinates", "variables vars coords cvs cv colvars arg var", ""),
    (
        "system.potential",
        "energy v u pes potential potentialenergy hamiltonian func expression formula",
        "",
    ),
    ("system.bonds", "bonds bond chain polymer connectivity", ""),
    ("system.bond_potential", "bondpotential bondstyle bondenergy spring", ""),
    ("system.angle_potential", "anglepotential anglestyle bending", ""),
    ("system.dihedral_potential", "dihedralpotential dihedralstyle torsion", ""),
    (
        "system.potential",
        "table tabulated fes pmf grid restraint restraints bias pull pulling externalforce",
        "Write it as a term of system.potential, such as table('fes.dat', x) or -force*x.",
    ),
    ("system.pair_potential", "pair pairstyle interaction pairenergy", ""),
    (
        "system.gradient",
        "force forces grad jac",
        "A formula needs none. For a Python potential give system.gradient, which is minus the "
        "force.",
    ),
    ("system.bounds", "walls wall limits range domain boundaries boundary", ""),
    ("states.A.start", "x0 initial initialposition position point center centre minimum", ""),
    (
        "states.A.condition",
        "radius region definition basin",
        'Give the state as a condition, such as "hypot(x + 1, y) < 0.2".',
    ),
    (
        "states",
        "state reactant reactants product products a b",
        "The states are the sections [states.A] and [states.B].",
    ),
    ("parameters", "params constants parameters", "Named numbers go under [parameters]."),
    ("run.seed", "seed randomseed rngseed", ""),
    ("run.wall_time", "walltime maxh timelimit", ""),
    ("training.iterations", "epochs nepochs iterations niter maxiter", ""),
    ("training.learning_rate", "lr learningrate", ""),
    ("estimate.max_steps", "steps nsteps numsteps maxsteps", ""),
    ("estimate.relative_error", "tolerance tol accuracy precision", ""),
    ("sampling.walkers", "walkers nwalkers batchsize", ""),
    ("windows.count", "windows nwindows replicas nreplicas umbrellas", ""),
    ("network.hidden", "layers hiddenlayers width neurons", ""),
)
_BY_WORD = {word: (key, text) for key, words, text in _MEANINGS for word in words.split()}
_MOLECULE_KEYS = {
    "system.kT": "Give molecule.temperature, in kelvin.",
    "system.beta": "Give molecule.temperature, in kelvin.",
    "system.mobility": "A molecule's diffusion follows from its masses and molecule.friction.",
    "system.masses": "Masses come from the molecule's files, or molecule.hydrogen_mass.",
    "system.box": "The box comes from A's structure, or molecule.box and molecule.periodic.",
    "system.cutoff": "Give molecule.cutoff.",
    "system.types": "Give molecule.elements, with an element for each type.",
    "system.periodic": "Give molecule.periodic: true, false, or one of them for each axis.",
    "system.potential": (
        "Give molecule.force_fields, prmtop, top, psf, system, calculator, lammps or forces. "
        "A formula or a table to add to those goes in molecule.restraint."
    ),
}
_DYNAMICAL = ("system.mobility", "system.kT", "system.masses", "dynamics.friction")


def _bare(word: str) -> str:
    return re.sub(r"[-_ ]", "", word.lower())[:100]


def _mobility(table: Any, word: str) -> str:
    """Return a clause with the mobility to give, if the section has the numbers for it."""
    if not isinstance(table, Mapping) or _bare(word) in ("mobility", "mu"):
        return ""
    diffusion, thermal, beta = (table.get(key) for key in (word, "kT", "beta"))
    try:
        if isinstance(diffusion, numbers.Real):
            return f": here {diffusion * beta if thermal is None else diffusion / thermal:.6g}"
    except (TypeError, ValueError, ArithmeticError):
        pass
    return ""


def meaning(word: str, section: str = "", table: Any = None) -> str:
    """Return a sentence on the key that the word stands for, or an empty string."""
    if _bare(word) not in _BY_WORD:
        return ""
    key, text = _BY_WORD[_bare(word)]
    if section == "molecule" and key in _MOLECULE_KEYS:
        return _MOLECULE_KEYS[key]
    if section.startswith("states."):
        key = key.replace("states.A", section)
    home, _, name = key.rpartition(".")
    return text.replace("{mobility}", _mobility(table, word)) or f"Give {name} under [{home}]."


def is_dynamical(word: str) -> bool:
    """Say whether a parameter of this name looks as if it set the temperature or the time scale."""
    return _BY_WORD.get(_bare(word), ("",))[0] in _DYNAMICAL


def key_hint(
    word: str, section: str, peers: Sequence[str], elsewhere: Mapping[str, str], table: Any
) -> str:
    """Return a hint for an unknown key. `elsewhere` gives the section of each other known key."""
    by_spelling = {_bare(peer): peer for peer in peers}
    if _bare(word) in by_spelling:
        return f"Did you mean '{by_spelling[_bare(word)]}'?"
    if word in elsewhere:
        return f"It belongs under [{elsewhere[word]}]."
    if found := meaning(word, section, table):
        return found
    close = difflib.get_close_matches(_bare(word), [*_BY_WORD, *by_spelling], 1, _SURE_MATCH)
    if close and close[0] not in by_spelling:
        return meaning(close[0], section)
    return suggestion(word, peers)
