"""This table of directives and function types follows the GROMACS reference manual.

Energies are written as OpenMM's custom forces take them. Where there is none, the function is one
of OpenMM's standard forces, or no force at all.
"""

from typing import NamedTuple

from parallel_ais.readers.topologies.gromacs.preprocessor import Line

Kind = tuple[str, int]
"""A kind is a directive and a function type."""


class Function(NamedTuple):
    parameters: str
    """These are the parameters' names, in the file's order and separated by spaces."""
    perturbable: bool = False
    """If this is true, the same number of parameters may follow for GROMACS's state B."""
    energy: str = ""


class Term(NamedTuple):
    kind: Kind
    atoms: tuple[int, ...]
    """The atoms count from 0 in the molecule."""
    values: tuple[float, ...]
    """These are the parameters of GROMACS's state A, in the file's units."""
    line: Line


IN_DEGREES = ("theta0", "width")
"""These parameters are in degrees. All others are in OpenMM's units already."""

ATOM_COUNTS = {
    **dict.fromkeys(("settles", "position_restraints"), 1),
    **dict.fromkeys(("bonds", "pairs", "pairs_nb", "constraints", "angle_restraints_z"), 2),
    **dict.fromkeys(("dihedrals", "dihedral_restraints", "angle_restraints"), 4),
    **{f"virtual_sites{count}": count + 1 for count in (1, 2, 3, 4)},
    "angles": 3,
    "cmap": 5,
}

_TURN = "turn = theta - theta0 - 2*pi*floor((theta - theta0)/(2*pi) + 0.5); pi = 3.141592653589793"
_ARMS = "r12 = distance(p1, p2); r23 = distance(p2, p3); r13 = distance(p1, p3)"
_RESTRICTED = "0.5*k*(cos(theta) - cos(theta0))^2/sin(theta)^2"
_PERIODIC = Function("theta0 k n", True, "k*(1 + cos(n*theta - theta0))")
_BETWEEN = "pointangle(x2 - x1, y2 - y1, z2 - z1, 0, 0, 0, x4 - x3, y4 - y3, z4 - z3)"

FUNCTIONS: dict[Kind, Function] = {
    ("bonds", 1): Function("r0 k", True),
    ("bonds", 2): Function("r0 k", True, "0.25*k*(r^2 - r0^2)^2"),
    ("bonds", 3): Function("r0 depth beta", True, "depth*(1 - exp(-beta*(r - r0)))^2"),
    ("bonds", 4): Function("r0 k cubic", False, "k*(r - r0)^2*(1 + cubic*(r - r0))"),
    ("bonds", 5): Function(""),
    ("bonds", 6): Function("r0 k", True),
    ("bonds", 7): Function("longest k", False, "-0.5*k*longest^2*log(1 - (r/longest)^2)"),
    ("bonds", 10): Function(
        "low up1 up2 k",
        True,
        "k*select(step(r - low), select(step(up1 - r), 0, select(step(up2 - r), 0.5*(r - up1)^2, "
        "(up2 - up1)*(r - 0.5*(up1 + up2)))), 0.5*(r - low)^2)",
    ),
    ("pairs", 1): Function("v w", True),
    ("pairs", 2): Function("fudge q1 q2 v w"),
    ("pairs_nb", 1): Function("q1 q2 v w"),
    ("angles", 1): Function("theta0 k", True),
    ("angles", 2): Function("theta0 k", True, "0.5*k*(cos(theta) - cos(theta0))^2"),
    ("angles", 3): Function("r1 r2 k", False, f"k*(r12 - r1)*(r23 - r2); {_ARMS}"),
    ("angles", 4): Function("r1 r2 r3 k", False, f"k*(r13 - r3)*(r12 - r1 + r23 - r2); {_ARMS}"),
    ("angles", 5): Function("theta0 k r0 k13", True),
    ("angles", 6): Function(
        "theta0 c0 c1 c2 c3 c4", False, "c0 + d*(c1 + d*(c2 + d*(c3 + d*c4))); d = theta - theta0"
    ),
    ("angles", 9): Function(
        "a k", True, f"0.5*k*(a*r12^2 + (1 - a)*r23^2 - a*(1 - a)*r13^2); {_ARMS}"
    ),
    ("angles", 10): Function("theta0 k", True, _RESTRICTED),
    ("dihedrals", 1): _PERIODIC,
    ("dihedrals", 2): Function("theta0 k", True, f"0.5*k*turn^2; {_TURN}"),
    ("dihedrals", 3): Function("c0 c1 c2 c3 c4 c5", True),
    ("dihedrals", 4): _PERIODIC,
    ("dihedrals", 5): Function("c1 c2 c3 c4", True),
    ("dihedrals", 9): _PERIODIC,
    ("dihedrals", 10): Function("theta0 k", True, _RESTRICTED),
    ("dihedrals", 11): Function(
        "k a0 a1 a2 a3 a4",
        True,
        "k*(sin(angle(p1, p2, p3))*sin(angle(p2, p3, p4)))^3*(a0 + c*(a1 + c*(a2 + c*(a3 + c*a4))))"
        "; c = cos(dihedral(p1, p2, p3, p4))",
    ),
    ("cmap", 1): Function(""),
    ("constraints", 1): Function("r0", True),
    ("constraints", 2): Function("r0", True),
    ("settles", 1): Function("oh hh"),
    ("virtual_sites1", 1): Function(""),
    ("virtual_sites2", 1): Function("a"),
    ("virtual_sites2", 2): Function("d"),
    ("virtual_sites3", 1): Function("a b"),
    ("virtual_sites3", 2): Function("a d"),
    ("virtual_sites3", 3): Function("theta0 d"),
    ("virtual_sites3", 4): Function("a b c"),
    ("virtual_sites4", 1): Function("a b d"),
    ("virtual_sites4", 2): Function("a b d"),
    ("position_restraints", 1): Function("kx ky kz", True),
    ("position_restraints", 2): Function("shape radius k"),
    ("dihedral_restraints", 1): Function(
        "theta0 width k", True, f"0.5*k*max(0, abs(turn) - width)^2; {_TURN}"
    ),
    ("angle_restraints", 1): Function("theta0 k n", True, f"k*(1 - cos(n*({_BETWEEN} - theta0)))"),
    ("angle_restraints_z", 1): Function(
        "theta0 k n", True, "k*(1 - cos(n*(acos((z2 - z1)/distance(p1, p2)) - theta0)))"
    ),
}

CONSTRAINTS = {("constraints", 1), ("constraints", 2)}
RIGID_BONDS = {("bonds", number) for number in (1, 2, 3, 4)}
"""These have a length at rest, so that they can become constraints."""
RIGID_ANGLES = {("angles", number) for number in (1, 2, 5, 6, 10)}
CHEMICAL_BONDS = RIGID_BONDS | {("bonds", 5), ("bonds", 7), ("constraints", 1)}
"""Exclusions are counted along these."""

_SHELLS = (
    "is not supported, because shells must be relaxed at every step. Use a force field with fixed "
    "charges, or give your own integrator as molecule.engine."
)
REFUSED_DIRECTIVES = {
    **dict.fromkeys(("polarization", "water_polarization", "thole_polarization"), _SHELLS),
    "distance_restraints": (
        "is not supported, because the .mdp file switches them on and gives their strength. Remove "
        "them, or write each as a line of function type 10 in [ bonds ]."
    ),
    "orientation_restraints": (
        "is not supported, because the .mdp file switches them on and gives their strength. Remove "
        "them."
    ),
}
TABULATED = {("bonds", 8), ("bonds", 9), ("angles", 8), ("dihedrals", 8)}


def function_of(kind: Kind, line: Line) -> Function:
    directive, number = kind
    if kind in TABULATED:
        raise line.error(
            f"Function type {number} of [ {directive} ] is tabulated, which is not supported, "
            "because mdrun is given the tables. Use an analytic function type, or put the table "
            "into an OpenMM System and give that as molecule.system."
        )
    if kind not in FUNCTIONS:
        known = ", ".join(str(each) for name, each in FUNCTIONS if name == directive)
        raise line.error(f"[ {directive} ] has no function type {number}. Use one of {known}.")
    return FUNCTIONS[kind]
