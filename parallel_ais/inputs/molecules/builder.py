"""From a definition with a [molecule] section to a `Molecule`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import as_expr
from parallel_ais.errors import InputError
from parallel_ais.inputs.dynamics import molecules_friction, read_dynamics
from parallel_ais.inputs.molecules import files
from parallel_ais.inputs.potentials import absent_potential
from parallel_ais.inputs.schema import check_name
from parallel_ais.inputs.scope import under_key
from parallel_ais.inputs.validation import validated
from parallel_ais.problems.language.formula import parse_condition, parse_formula
from parallel_ais.problems.language.functions import CONSTANTS, FUNCTIONS
from parallel_ais.problems.language.particles import particle_functions
from parallel_ais.problems.molecules.descriptors import Descriptors
from parallel_ais.problems.molecules.forces import potential_field
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.molecules.steering import steered_paths
from parallel_ais.problems.problem import Potential, State
from parallel_ais.problems.space import Space
from parallel_ais.problems.states import contains

_GAS_CONSTANT = 0.008314462618
_UNITS = {"deg": math.pi / 180, "rad": 1.0, "nm": 1.0, "angstrom": 0.1}


def assemble(definition: Mapping[str, Any], with_potential: bool) -> Molecule:
    for name in sorted({"system", "parameters", "features"} & definition.keys()):
        raise InputError(f"A [molecule] takes no [{name}] section. Remove it.")
    section = validated(files.MoleculeSection, definition["molecule"], "molecule")
    states = validated(files.MolecularStates, definition.get("states", {}), "states")
    system, topology = files.read_system(section, states)
    atoms = system.getNumParticles()
    functions = {**FUNCTIONS, **particle_functions(atoms, 3)}
    names = CONSTANTS | {name: as_expr(value) for name, value in _UNITS.items()}
    for name, quad in section.dihedrals.items():
        check_name(name, "molecule.dihedrals")
        with under_key(f"molecule.dihedrals.{name}"):
            names[name] = parse_formula(f"dihedral{tuple(quad)}", {}, functions)
    regions, starts = [], []
    for name, state in (("A", states.A), ("B", states.B)):
        with under_key(f"states.{name}.condition"):
            regions.append(parse_condition(state.condition, names, functions))
        starts.append(files.read_structure(state.structure, atoms))
        if not contains(regions[-1], starts[-1][:, None])[0]:
            raise InputError(
                f"states.{name}.structure does not meet its condition. Atoms count from 1, and a "
                "bare number is in radians or nm: write 60*deg or 3*angstrom."
            )
    named = {name: tuple(n - 1 for n in quad) for name, quad in section.dihedrals.items()}
    descriptors, path = Descriptors.of(topology, named), None
    detours: list[Array] = []
    if with_potential:
        potential = Potential(potential_field(system, np.column_stack(starts)))
        path, *detours = steered_paths(potential.field, descriptors, *starts)
        # The path's own ends, since B's file may be turned and shifted against them.
        starts = [path[:, 0].copy(), path[:, -1].copy()]
        if not all(contains(r, x[:, None])[0] for r, x in zip(regions, starts, strict=True)):
            raise InputError(
                "Relaxing and steering the molecule did not lead from A to B. Give minimised "
                "structures, and name the dihedrals that change in molecule.dihedrals."
            )
    else:
        potential = absent_potential(3 * atoms)
    space = Space.unbounded(3 * atoms)
    asked = read_dynamics(definition)
    friction = molecules_friction(asked, section.friction)
    dynamics = asked.build(np.repeat(1 / (files.masses(system) * friction), 3), friction)
    note = (
        f"The committor and the rates are those of overdamped dynamics at a friction of "
        f"{friction:g}/ps, and rates go as 1/friction. For inertia, set dynamics.kind = 'langevin'."
    )
    return Molecule(
        name="-".join(residue.name for residue in topology.residues())[:60],
        coordinates=tuple(f"{axis}{atom + 1}" for atom in range(atoms) for axis in "xyz"),
        beta=1 / (_GAS_CONSTANT * section.temperature),
        potential=potential,
        a=State(regions[0], starts[0]),
        b=State(regions[1], starts[1]),
        space=space,
        dynamics=dynamics,
        features=descriptors.features(),
        path=path,
        detours=tuple(way for way in detours if contains(regions[1], way[:, -1:])[0]),
        units={"length": "nm", "energy": "kJ/mol", "time": "ps"},
        notes=() if dynamics.inertial else (note,),
        descriptors=descriptors,
        topology=topology,
    )
