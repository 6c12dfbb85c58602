"""These are the keys of [molecule] and of a molecule's states."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, StrictBool, StrictInt

from parallel_ais.definition.marks import CODE, PATH, PATH_OR_NAME
from parallel_ais.definition.quantities import Length, Mass, Pressure, Rate, Temperature
from parallel_ais.definition.section import Section
from parallel_ais.definition.system import AnyState, refuse_misplaced_keys
from parallel_ais.errors import InputError

Constraints = Literal["None", "HBonds", "AllBonds", "HAngles"]
Solvent = Literal["HCT", "OBC1", "OBC2", "GBn", "GBn2"]
Method = Literal["NoCutoff", "CutoffNonPeriodic", "CutoffPeriodic", "Ewald", "PME", "LJPME"]
Atom = int | str
Pair = Annotated[list[Atom], Field(min_length=2, max_length=2)]
Triple = Annotated[list[Atom], Field(min_length=3, max_length=3)]
Quad = Annotated[list[Atom], Field(min_length=4, max_length=4)]
PerAxis = Annotated[list[StrictBool], Field(min_length=3, max_length=3)]

_OPTIONS = (
    "constraints rigid_water implicit_solvent nonbonded_method cutoff switch_distance "
    "hydrogen_mass box"
).split()
_RUNNING = ["pressure", "platform", "platform_properties"]
_GOES_WITH = {
    "force_fields": ["pdb", "elements", *_OPTIONS, *_RUNNING],
    "prmtop": ["pdb", *_OPTIONS, *_RUNNING],
    "top": ["include_dir", *(key for key in _OPTIONS if key != "implicit_solvent"), *_RUNNING],
    "psf": ["parameters", *_OPTIONS, *_RUNNING],
    "system": ["pdb", "elements", *_RUNNING],
    "calculator": ["pdb", "elements", "box", "periodic"],
    "lammps": ["pdb", "elements", "box", "periodic"],
    "forces": ["pdb", "elements", "box", "periodic"],
    "engine": ["pdb", "elements", "box", "periodic"],
}
"""For each source of the forces, these keys mean something with it."""
OF_A_TOPOLOGY = ("prmtop", "top", "psf", "include_dir", "parameters", "pressure", *_OPTIONS)
"""A topology's OpenMM System is built from these keys."""
_INSTEAD = {
    "system": "A serialised System is complete: choose that when you create it.",
    "calculator": "The calculator alone gives the forces.",
    "lammps": "Your lines for LAMMPS alone give the forces.",
    "forces": "Your function alone gives the forces.",
    "engine": "Your engine alone decides that.",
}


def _in_any_case(choices: Any) -> BeforeValidator:
    names = {name.lower(): name for name in get_args(choices)}
    return BeforeValidator(lambda value: names.get(str(value).lower().replace("-", ""), value))


_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


def _listed_or_by_text(value: Any) -> Any:
    """From Python, a type's number need not be text. On the command line, "Cu Ni" is a list."""
    if isinstance(value, dict):
        return {str(key): symbol for key, symbol in value.items()}
    return value.split() if isinstance(value, str) else value


Elements = Annotated[list[str] | dict[str, str], BeforeValidator(_listed_or_by_text)]


class MoleculeSection(Section):
    pdb: Annotated[str | None, PATH] = None
    force_fields: Annotated[list[str], _ONE_OR_MORE, PATH_OR_NAME] = Field(default_factory=list)
    prmtop: Annotated[str | None, PATH] = None
    system: Annotated[str | None, PATH] = None
    top: Annotated[str | None, PATH] = None
    include_dir: Annotated[str | None, PATH] = None
    psf: Annotated[str | None, PATH] = None
    parameters: Annotated[list[str], _ONE_OR_MORE, PATH] = Field(default_factory=list)
    calculator: Annotated[Any, CODE] = None
    lammps: Annotated[str | None, PATH] = None
    """This file has input lines for LAMMPS, with the units, the atoms and the potential."""
    forces: Annotated[Any, CODE] = None
    """This function maps a batch of positions and cells to their energies and forces."""
    engine: Annotated[Any, CODE] = None
    """This makes the user's engine. False keeps a small molecule with the package's own sampler."""
    elements: Elements = Field(default_factory=list)
    """For files that state no elements, this lists them by type, or maps types or names to them."""

    constraints: Annotated[Constraints, _in_any_case(Constraints)] | None = None
    rigid_water: bool | None = None
    implicit_solvent: Annotated[Solvent, _in_any_case(Solvent)] | None = None
    nonbonded_method: Annotated[Method, _in_any_case(Method)] | None = None
    cutoff: Length | None = None
    switch_distance: Length | None = None
    hydrogen_mass: Mass | None = None
    box: Annotated[list[Length], _ONE_OR_MORE] | None = None
    periodic: StrictBool | PerAxis | None = None
    """It says whether the box repeats, or along which vectors. By default the files decide."""
    pressure: Pressure | None = None
    platform: str | None = None
    platform_properties: dict[str, str | int | bool] | None = None

    temperature: Temperature
    friction: Rate | None = None
    restraint: str | None = None
    """This formula, in kJ/mol, is added to the energy."""
    fixed: str | list[Atom] | StrictInt | Literal[False] | None = None
    """These atoms are fixed besides those that A's structure fixes. False ignores the latter."""
    atoms: str | list[Atom] | None = None
    distances: dict[str, Pair] = Field(default_factory=dict)
    angles: dict[str, Triple] = Field(default_factory=dict)
    dihedrals: dict[str, Quad] = Field(default_factory=dict)

    def _has(self, key: str) -> bool:
        value = getattr(self, key)
        absent = value is None or (isinstance(value, str | list | dict) and not value)
        return not (absent or (key == "engine" and value is False))

    def source(self) -> str:
        """Return the key that gives the forces, and refuse keys that it would ignore."""
        given = [key for key in _GOES_WITH if self._has(key)]
        if len(given) != 1:
            *others, last = _GOES_WITH
            raise InputError(f"Give exactly one of molecule.{', '.join(others)} and {last}.")
        (source,) = given
        for key in sorted(set().union(*_GOES_WITH.values()) - {*_GOES_WITH[source]}):
            if self._has(key):
                sources = ", ".join(name for name, keys in _GOES_WITH.items() if key in keys)
                raise InputError(
                    f"molecule.{key} has no effect with molecule.{source}, only with {sources}. "
                    f"Remove it. {_INSTEAD.get(source, '')}".rstrip()
                )
        if source == "psf" and not self.parameters:
            raise InputError(
                "molecule.psf needs molecule.parameters: CHARMM's .rtf, .prm and .str files."
            )
        if self.box is not None and len(self.box) not in (1, 3):
            raise InputError("molecule.box must be one length, or three: one per axis.")
        return source


class MolecularState(AnyState):
    structure: Annotated[str | None, PATH] = None
    """This file has a structure in the state. An absorbing B needs none."""
    condition: str | None = None


class MolecularStates(Section):
    A: MolecularState
    B: MolecularState

    def structures(self) -> tuple[str, str]:
        """Return the files of A and B. A's stands in if an absorbing B has none."""
        refuse_misplaced_keys(self.A, self.B)
        for name, state in (("A", self.A), ("B", self.B)):
            if state.condition is None and not state.parts:
                raise InputError(f"'states.{name}.condition' is missing.")
        if self.A.structure is None:
            raise InputError("states.A.structure is missing. Give a file with a structure in A.")
        if self.B.structure is None and not self.B.absorbing:
            raise InputError(
                "states.B.structure is missing. Give a file with a structure in B, or set "
                "states.B.absorbing = true if you need only the rate from A to B."
            )
        return self.A.structure, self.B.structure or self.A.structure
