"""This module writes centres of mass, `rmsd` and `steinhardt` as PLUMED's own actions.

They cannot be written out as formulas. PLUMED 2.10 follows every path through the actions that
depend on each other, and would never finish a chain of steps such as those to a nearest image.
"""

from collections import Counter
from typing import Protocol

from parallel_ais.compiler.graphs.expression import Expr, in_order, node, variable, with_leaves
from parallel_ais.outputs.plumed.references import reference_file
from parallel_ais.problems.language.rmsd import Fit
from parallel_ais.problems.language.steinhardt import Bonds
from parallel_ais.problems.language.whole_groups import Centre, NearestGap, members_in
from parallel_ais.problems.molecules.molecule import Molecule


class Writer(Protocol):
    def add(self, letter: str, action: str) -> str: ...

    def value(self, label: str) -> Expr: ...

    def write(self, expression: Expr) -> str: ...


class GroupActions:
    def __init__(self, writer: Writer, molecule: Molecule, prefix: str) -> None:
        self._writer, self._molecule, self._prefix = writer, molecule, prefix
        self._labels: dict[Expr, list[str]] = {}
        self._centres: dict[Expr, str] = {}
        self.files: dict[str, bytes] = {}
        """These are the files that the actions read, by their names."""

    def without_row_sums(self, expression: Expr) -> Expr:
        """Write each sum over rows once, and put its value in its place in the expression."""
        parts, needed = in_order([expression]), {expression}
        for part in (part for part in reversed(parts) if part in needed and part.op != "item"):
            needed.update(part.args)
        copies: dict[Expr, Expr] = {}
        for part in (part for part in parts if part.args and part in needed):
            if part.op != "item":
                copies[part] = node(part.op, *(copies.get(arg, arg) for arg in part.args))
                continue
            if (sums := part.args[0]) not in self._labels:
                self._labels[sums] = self._written(sums)
            copies[part] = self._writer.value(self._labels[sums][part.args[1].value])
        return copies.get(expression, expression)

    def _written(self, sums: Expr) -> list[str]:
        body, add = sums.args[0].value.body, self._writer.add
        if isinstance(body, Fit):
            return [self._rmsd(sums)]
        if isinstance(body, Bonds):
            return self._over_bonds(sums, body)
        if isinstance(body, NearestGap):
            first, second = (self._centre(each.args[0]) for each in sums.args[1::3])
            label = add("d", f"DISTANCE ATOMS={first},{second} COMPONENTS")
        else:
            assert isinstance(body, Centre)
            label = add("p", f"POSITION ATOM={self._centre(sums)} NOPBC")
        return [f"{label}.{axis}" for axis in "xyz"]

    def _atoms(self, sums: Expr) -> tuple[list[int], str]:
        """Return the atoms' numbers, and NOPBC if WHOLEMOLECULES has put them into one piece."""
        molecule = self._molecule
        atoms, owner = molecule.indices[members_in(sums, 3)], molecule.whole.molecule_of
        owners = set(owner[atoms].tolist())
        is_whole = len(owners) == 1 or owner[molecule.watch.anchors[0]] in owners
        return (atoms + 1).tolist(), " NOPBC" if is_whole or not molecule.whole.periodic else ""

    def _centre(self, sums: Expr) -> str:
        if sums not in self._centres:
            (atoms, flag), weights = self._atoms(sums), sums.args[0].value.parameters[:, 0].tolist()
            if len(atoms) == 1:  # CENTER would take a single weight for a label
                return str(atoms[0])
            words = f"ATOMS={','.join(map(str, atoms))} WEIGHTS={','.join(map(repr, weights))}"
            self._centres[sums] = self._writer.add("c", f"CENTER {words}{flag}")
        return self._centres[sums]

    def _rmsd(self, fit: Expr) -> str:
        sums, reference = Fit.compared(fit)
        atoms, flag = self._atoms(sums)
        name = f"{self._prefix}reference_{len(self.files) + 1}.pdb"
        self.files[name] = reference_file(atoms, reference)
        return self._writer.add("r", f"RMSD REFERENCE={name} TYPE=OPTIMAL{flag}")

    def _over_bonds(self, sums: Expr, bonds: Bonds) -> list[str]:
        """Each action here works on a vector that has an entry for every pair."""
        molecule, writer = self._molecule, self._writer
        numbers = molecule.indices[[each.value // 3 for each in sums.args[1:]]] + 1
        pairs = enumerate(numbers[sums.args[0].value.indices[:, ::3]].tolist(), 1)
        words = " ".join(f"ATOMS{n}={i},{j}" for n, (i, j) in pairs)
        flag = "" if molecule.whole.periodic else " NOPBC"
        gaps = writer.add("b", f"DISTANCE {words} COMPONENTS{flag}")
        gap = {variable(n): writer.value(f"{gaps}.{axis}") for n, axis in enumerate("xyz")}
        summands = [with_leaves(each, lambda n: gap.get(n, n)) for each in bonds.of_the_gap]
        uses = Counter(arg for part in in_order(summands) for arg in part.args)
        for shared in (part for part in in_order(summands) if part.args and uses[part] > 1):
            writer.write(shared)
        return [writer.add("s", f"SUM ARG={writer.write(each)} PERIODIC=NO") for each in summands]
