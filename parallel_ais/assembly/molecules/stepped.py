"""ASE, LAMMPS and a user's function give only forces, so our own integrator steps them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.program import called, resolved
from parallel_ais.assembly.molecules.sources import Source
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.errors import InputError
from parallel_ais.forces.baoab import Baoab
from parallel_ais.forces.baoab_engine import BaoabEngine
from parallel_ais.forces.contract import CountedForces, ForceCount, Forces
from parallel_ais.forces.engine import GAS_CONSTANT, Engine, Program
from parallel_ais.forces.function import FunctionForces
from parallel_ais.forces.gathering import GatheredForces
from parallel_ais.forces.isolation import on_its_own
from parallel_ais.forces.lammps_forces import LammpsForces
from parallel_ais.forces.lammps_input import commands_in
from parallel_ais.forces.workspace import Workspace
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.bonds import as_ase_atoms


def _stepping(
    section: MoleculeSection, source: Source, step: float, name: str, count: ForceCount,
    forces: Forces, workspace: Workspace | None = None, forget: Callable[[], None] = lambda: None,
) -> Program:  # fmt: skip
    atoms, box, kT = source.atoms, source.frames[0].box, GAS_CONSTANT * section.temperature

    def energy(positions: Array) -> float:
        return float(forces(positions[None], None if box is None else box[None])[0][0])

    def engine(step: float = step) -> Engine:
        return BaoabEngine(Baoab(forces, atoms.masses, atoms.fixed, kT, step), box, forget)

    return Program(engine, name, count, energy, None, forces, workspace, engine)


def _with_elements(source: Source, key: str) -> Any:
    atoms = as_ase_atoms(source.named, key)
    for index in np.flatnonzero(atoms.numbers == 0).tolist():
        raise InputError(f"{source.atoms.label(index)} has no element. Give it in the file.")
    return atoms


def _periodic_axes(source: Source) -> Array:
    return ~np.isin(np.arange(3), source.atoms.open_axes) & source.atoms.periodic


def _calculator(given: Any) -> Any:
    found = resolved(given, "molecule.calculator")
    if inspect.isclass(found) or not hasattr(found, "get_forces"):
        found = called(found, "molecule.calculator") if callable(found) else None
    if not hasattr(found, "get_forces"):
        raise InputError(
            "molecule.calculator must be an ASE calculator, or a function that returns one."
        )
    return found


def by_ase(section: MoleculeSection, source: Source, step: float, ready: bool) -> Program:
    atoms = _with_elements(source, "molecule.calculator")
    from parallel_ais.forces.calculator import CalculatorForces  # It imports ASE.

    atoms.positions = 10 * source.frames[0].positions
    atoms.set_masses(source.atoms.masses)
    count, workspace = ForceCount(), Workspace()
    own = CalculatorForces(atoms, functools.partial(_calculator, section.calculator), workspace)
    if ready:
        own.prepare()
    forces = source.restrained(CountedForces(own, count, own.recover))
    return _stepping(section, source, step, "ASE", count, forces, workspace)


def by_lammps(section: MoleculeSection, source: Source, step: float, ready: bool) -> Program:
    count, workspace, path = ForceCount(), Workspace(), Path(section.lammps or "")
    own, periodic = LammpsForces(path, workspace), _periodic_axes(source)
    if ready:
        own.prepare()
        own.refuse_another_system(source.atoms.masses, source.frames[0].box, periodic)
        if (own.periodic != periodic).any():
            warn(
                f"The forces repeat along other axes in {path} than A's structure does, and the "
                "conditions take nearest images as that has it. To make them agree, set "
                f"molecule.periodic = {str(own.periodic.tolist()).lower()}."
            )
        if any(words[0] == "timestep" for words in commands_in(path)):
            warn(f"The timestep in {path} has no effect. dynamics.time_step is {1e3 * step:g} fs.")
    forces = source.restrained(CountedForces(own, count, own.forget))
    return _stepping(section, source, step, "LAMMPS", count, forces, workspace, own.forget)


def by_function(section: MoleculeSection, source: Source, step: float, ready: bool) -> Program:
    key, count = "molecule.forces", ForceCount()
    offered = {"numbers": _with_elements(source, key).numbers, "periodic": _periodic_axes(source)}

    @functools.cache
    def own() -> FunctionForces:
        with on_its_own():
            return FunctionForces(resolved(section.forces, key), offered)

    if ready:
        own()
    forces = CountedForces(lambda positions, cells: own()(positions, cells), count)
    return _stepping(section, source, step, key, count, GatheredForces(source.restrained(forces)))
