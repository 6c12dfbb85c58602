"""Sort a topology's lines by the directive and the molecule that they belong to."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from parallel_ais.readers.topologies.gromacs.functions import ATOM_COUNTS, REFUSED_DIRECTIVES
from parallel_ais.readers.topologies.gromacs.preprocessor import Line

Lines = dict[str, list[Line]]
"""This maps each directive to its lines."""

_OF_FORCE_FIELD = (
    "defaults atomtypes bondtypes constrainttypes pairtypes angletypes dihedraltypes "
    "nonbond_params cmaptypes"
).split()
_OF_MOLECULE = ["atoms", "exclusions", "virtual_sitesn", *ATOM_COUNTS, *REFUSED_DIRECTIVES]
_WITHOUT_EFFECT = ["system", "implicit_genborn_params", "implicit_surface_params"]
"""GROMACS has had no implicit solvent since 2019, and skips its parameters."""
_OTHERS = ["moleculetype", "molecules", "intermolecular_interactions"]


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "").replace("_", "").replace("dummies", "virtualsites")


_DIRECTIVES = {_plain(n): n for n in (*_OF_FORCE_FIELD, *_OF_MOLECULE, *_WITHOUT_EFFECT, *_OTHERS)}


@dataclass
class MoleculeLines:
    name: str
    excluded_bonds: int
    """Atoms up to so many bonds apart are excluded. GROMACS calls this nrexcl."""
    line: Line
    lines: Lines = field(default_factory=lambda: defaultdict(list))


@dataclass
class Sections:
    force_field: Lines = field(default_factory=lambda: defaultdict(list))
    types: dict[str, MoleculeLines] = field(default_factory=dict)
    molecules: list[tuple[str, int]] = field(default_factory=list)
    """Each is the name of a type, and a number of copies."""
    intermolecular: Lines = field(default_factory=lambda: defaultdict(list))

    def add_type(self, line: Line) -> Lines:
        name, count, *_ = line.at_least(2, "the molecule's name and nrexcl")
        if name in self.types:
            raise line.error(f"The [ moleculetype ] {name} is defined twice. Remove one.")
        self.types[name] = MoleculeLines(name, line.integers([count])[0], line)
        return self.types[name].lines

    def add_molecules(self, line: Line) -> None:
        name, word, *_ = line.at_least(2, "a molecule's name and its number of copies")
        alike = (
            [name] if name in self.types else [n for n in self.types if n.lower() == name.lower()]
        )
        if len(alike) != 1:
            raise line.error(f"No [ moleculetype ] is called {name}. Include the file that has it.")
        (count,) = line.integers([word])
        if count < 0:
            raise line.error(f"There cannot be {count} copies of {name}. Correct the number.")
        self.molecules += [(alike[0], count)] * (count > 0)


def sort_lines(lines: Iterable[Line]) -> Sections:
    """Text before the first directive is skipped, as in grompp."""
    sections, directive = Sections(), "system"
    molecule: Lines | None = None
    for line in lines:
        if line.text.startswith("["):
            name = line.text[1:].partition("]")[0].strip()
            if not (directive := _DIRECTIVES.get(_plain(name), "")):
                raise line.error(f"[ {name} ] is no directive of GROMACS. Correct or remove it.")
            if directive == "intermolecular_interactions":
                molecule = sections.intermolecular
            elif directive in ("system", "molecules"):
                molecule = None
        elif directive in _OF_FORCE_FIELD:
            sections.force_field[directive].append(line)
        elif directive == "moleculetype":
            molecule = sections.add_type(line)
        elif directive == "molecules":
            sections.add_molecules(line)
        elif directive == "intermolecular_interactions":
            raise line.error("This line has no directive of its own. Put one, such as [ bonds ].")
        elif directive in _OF_MOLECULE:
            if molecule is None:
                raise line.error(
                    f"[ {directive} ] belongs to no molecule. Move it under its [ moleculetype ], "
                    "or under [ intermolecular_interactions ]."
                )
            molecule[directive].append(line)
    return sections
