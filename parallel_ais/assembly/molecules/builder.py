"""Build a `Molecule` from a definition with a [molecule] section."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules import engines, features
from parallel_ais.assembly.molecules.openmm_restraint import with_restraint
from parallel_ais.assembly.molecules.restraint import Restraint, read_restraint
from parallel_ais.assembly.molecules.sources import Source, read_source
from parallel_ais.assembly.molecules.systems import depends_on_place
from parallel_ais.assembly.molecules.vocabulary import Vocabulary, renumbered, renumbered_region
from parallel_ais.assembly.potentials import absent_potential
from parallel_ais.compiler.backends.additions import with_terms
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.definition.definition import MoleculeDefinition
from parallel_ais.definition.dynamics import molecules_friction
from parallel_ais.definition.molecule import MolecularState
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import External
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.problems.molecules.descriptors import Row
from parallel_ais.problems.molecules.forces import potential_field, rigid_bonds
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.molecules.stereo import Configuration, configurations
from parallel_ais.problems.molecules.watching import Watch, anchors_for
from parallel_ais.problems.problem import Potential, Problem, State
from parallel_ais.problems.space import NO_BONDS, Space
from parallel_ais.problems.states import AnyOf, Region, contains, margins_of
from parallel_ais.readers.doubts import warn

_FIXED_MASS = 1e4
"""A fixed atom has this mass, in daltons, in the committor's loss, where no mobility may be 0. The
integrator holds it still."""
_OVERDAMPED = (
    "The committor and the rates are those of overdamped dynamics at a friction of {:g}/ps, and "
    "rates go as 1/friction. For inertia, set dynamics.kind = 'langevin'."
)
_BLIND_TO_PLACE = (
    "A force depends on where the molecule is or how it is turned, and the features do not. If "
    "that matters to the transition, q is rough and variational_flux too high: set "
    "features.coordinates = true, or add coordinates such as z5 to features.formulas."
)


def assemble_molecule(definition: MoleculeDefinition, with_potential: bool) -> Molecule:
    molecule = assemble_for_inspection(definition, with_potential)
    check_starts(molecule, definition)
    return molecule


def assemble_for_inspection(definition: MoleculeDefinition, with_potential: bool) -> Molecule:
    """A structure may lie outside its state, so that `check` can show what it measures there."""
    section, states = definition.molecule, definition.states
    asked, asked_dynamics = definition.features, definition.dynamics
    friction = molecules_friction(asked_dynamics, section.friction)
    source = read_source(section, states, strict=with_potential)
    by_engine = engines.uses_engine(section, source, asked_dynamics)
    restraint, bare = read_restraint(section, definition.parameters, source), source.system
    if restraint and states.B.parts and any(p.kind == "displacement" for p in restraint.parts):
        raise InputError(
            "molecule.restraint: with several states, each would measure the displacement from "
            "its own structure, and so have another energy. Write it with coordinates or distances."
        )
    source = _restrained(source, restraint, by_engine) if restraint else source

    atoms, selector = source.atoms, source.selector
    vocabulary = Vocabulary(selector, section, definition.parameters, source)
    regions = [_region(vocabulary, states.A, "states.A"), _region(vocabulary, states.B, "states.B")]
    wishes = features.Wishes.of(vocabulary, asked, margins_of(*regions))
    watch_all = not engines.demands_engine(section, source)
    watched, among = features.choose_atoms(selector, section, wishes, watch_all)
    source.require_in_b(watched)
    watch = _watch(source, watched, wishes.rows + wishes.group_pairs)
    a, b = (
        State(renumbered_region(region, watched), watch(frame))
        for region, frame in zip(regions, source.frames, strict=True)
    )
    b = replace(
        b, absorbing=states.B.absorbing, names=tuple(states.B.parts), returns=states.B.returns
    )
    starts, topology = np.column_stack([a.start, b.start]), atoms.part(watched)
    quads = [tuple(watched.searchsorted(row).tolist()) for row in wishes.rows if len(row) == 4]
    kept = tuple(_kept(topology, starts, quads, strict=with_potential and not atoms.reactive))
    if atoms.reactive and states.B.structure is None:  # Nothing says which bonds are to break.
        kept = ()
    coordinates = tuple(f"{axis}{atom + 1}" for atom in watched.tolist() for axis in "xyz")
    descriptors, others = features.choose_descriptors(atoms, watched, among, wishes, not by_engine)

    masses = np.where(atoms.immobile, _FIXED_MASS, atoms.masses[:, None])[watched]
    mobility = 1 / (masses.ravel() * friction)
    potential, external = absent_potential(len(starts)), None
    space = Space.unbounded(len(starts))
    if by_engine:
        step = engines.time_step_for(section, source, asked_dynamics)
        program = engines.program_for(section, source, step, ready=with_potential)
        key = f"molecule.{section.source()}"
        external = External(**vars(program), watch=watch, start=source.frames[0], key=key)
        dynamics = Dynamics(mobility, friction, step)
    else:
        dynamics = asked_dynamics.build(mobility, friction)
        space = replace(space, rigid=rigid_bonds(source.system) or NO_BONDS)
        if space.has_rigid_bonds:
            engines.refuse_overdamped("constraints is moved", asked_dynamics)
            step = engines.time_step_for(section, source, asked_dynamics)
            dynamics = Dynamics(mobility, friction, step)
        if with_potential:
            field = potential_field(bare, starts)
            if restraint:
                field = with_terms(field, [Term.single(restraint.expression, len(starts))])
            potential = Potential(field)

    sees_place = bool(wishes.uses_place or asked.coordinates or asked.function is not None)
    feels_place = bare is not None and depends_on_place(bare.getForces())
    if restraint and not atoms.immobile.any():
        feels_place |= any(part.is_absolute for part in restraint.parts)
    notes = (_OVERDAMPED.format(friction),) * (not dynamics.inertial) + source.notes
    if count := int(atoms.fixed.any(axis=1).sum()):
        notes += (f"{count} of the {len(atoms)} atoms {'is' if count == 1 else 'are'} fixed.",)
    if feels_place and not (asked.coordinates or asked.formulas or asked.function is not None):
        notes += (_BLIND_TO_PLACE,)
        warn(_BLIND_TO_PLACE)
    tables = (("table", text) for text in vocabulary.tables.descriptions.values())
    return Molecule(
        name=_name_of(topology),
        coordinates=coordinates,
        beta=vocabulary.beta,
        potential=potential,
        a=a,
        b=b,
        space=space,
        dynamics=dynamics,
        features=features.build_features(descriptors, others, asked, watched, coordinates, starts),
        units={"length": "nm", "energy": "kJ/mol", "time": "ps"},
        notes=notes,
        scope=vocabulary,
        external=external,
        descriptors=descriptors,
        topology=topology,
        whole=atoms,
        watch=watch,
        kept=kept,
        invariant=not (sees_place or feels_place or atoms.immobile.any()),
        has_like_exits=any(isinstance(part, AnyOf) for part in b.named_regions)
        or any(len(measure.atoms) < 2 for measure in wishes.in_conditions.values()),
        displacements=tuple(
            replace(e, largest=renumbered(e.largest, watched), smooth=renumbered(e.smooth, watched))
            for e in vocabulary.displacements_in(margins_of(*regions))
        ),
        energy=external.energy if external else None,
        digest=external.digest if external else None,
        facts=tuple(dict.fromkeys([*(restraint.facts() if restraint else ()), *tables])),
    )


def _restrained(source: Source, restraint: Restraint, by_engine: bool) -> Source:
    if source.system is None:
        return replace(source, restrained=restraint.added_to)
    try:
        return replace(source, system=with_restraint(source.system, restraint, source.frames[0]))
    except InputError:
        if by_engine:
            raise
        return source  # Our sampler needs no translation, which only `check` would have shown.


def _region(vocabulary: Vocabulary, state: MolecularState, key: str) -> Region:
    if state.condition is not None:
        return vocabulary.condition(state.condition, f"{key}.condition")
    parts = state.parts.items()
    return AnyOf(tuple(vocabulary.condition(text, f"{key}.parts.{name}") for name, text in parts))


def _watch(source: Source, watched: Array, measured: Sequence[Row]) -> Watch:
    atoms = source.atoms
    anchors = anchors_for(atoms, watched, measured, source.frames[0].positions)
    if atoms.periodic:
        _warn_of_far_images(atoms, int(anchors[0]), measured)
    return Watch(atoms, watched, anchors)


def _warn_of_far_images(atoms: Atoms, centre: int, measured: Sequence[Row]) -> None:
    for row in measured:
        owners = set(atoms.molecule_of[list(row)].tolist())
        if len(owners) > 1 and atoms.molecule_of[centre] not in owners:
            warn(
                f"{atoms.label(row[0])} and {atoms.label(row[-1])} are each taken at the image "
                f"nearest to {atoms.label(centre)}. What is measured between them is right only "
                "while they stay well within half a box of that atom."
            )
            return


def check_starts(molecule: Problem, definition: MoleculeDefinition) -> None:
    states = {"A": molecule.a} | ({"B": molecule.b} if definition.states.B.structure else {})
    for name, state in states.items():
        if not contains(state.region, state.start[:, None])[0]:
            raise InputError(
                f"states.{name}.structure does not meet its condition. Atoms count from 1, and a "
                "bare number is in radians or nm: write 60*deg or 3*angstrom. `parallel-ais "
                "check` shows the values in each structure."
            )


def _kept(
    topology: Any, starts: Array, quads: Sequence[Row], strict: bool
) -> Iterator[Configuration]:
    """Yield the configurations that no path may change. Another hand in B is mostly a mistake."""
    for each in configurations(topology, starts[:, 0]):
        differs = each.distinct and each.differs(starts[:, 0], starts[:, 1:])
        described = any(each.is_described_by(quad) for quad in quads)
        if not (differs or described):
            yield each
        elif strict and not described:
            kind = "improper dihedral" if each.is_centre else "dihedral"
            doubt = (
                f"Between the structures of A and B {each.change}. Correct the files, or if that "
                f"is the transition, name its {kind} in molecule.dihedrals."
            )
            if each.is_centre:
                raise InputError(doubt)
            warn(doubt)


def _name_of(topology: Any) -> str:
    """Name a molecule by its residues, and count a row of like ones, as in ACE-3ALA-NME."""
    rows = itertools.groupby(residue.name for residue in topology.residues())
    counts = ((name, len(list(row))) for name, row in rows)
    return "-".join(f"{count}{name}" if count > 1 else name for name, count in counts)[:60]
