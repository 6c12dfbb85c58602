"""This advice says what to write in place of another language's syntax, or of an unknown word."""

import re
from collections.abc import Collection

from parallel_ais.problems.language import functions as mathematics
from parallel_ais.problems.language.suggestions import nearest_word, suggestion

_CHOICE = "Write a choice as select(x > 0, a, b)."
_REMAINDER = (
    "Languages disagree on a remainder's sign. Write modulo(a, p), which lies between 0 and p, "
    "or wrap(a, p), which lies around 0."
)
_LATEX = "LaTeX is not read: write \\frac{a}{b} as (a)/(b), and \\exp or \\pi without the '\\'."
_SUM = "Write a sum out, or use system.pair_potential for one over pairs of particles."

EQUALS = "'=' only defines a name, as in \"h*x^2; h = 5\". Conditions use <, >, <= and >=."
BARS = "Write |x| as abs(x)."

SYMBOLS = {
    "=": EQUALS,
    "==": "Equality has no volume. Use <, >, or a range such as abs(x - 1) < 0.1.",
    "?": _CHOICE,
    "if": _CHOICE,
    "%": _REMAINDER,
    "\\": _LATEX,
    "//": "Start a comment with '#', and write whole division as floor(a/b).",
    "!": "Start a comment with '#'. Write a factorial as its number.",
    "$": "Write a name without '$', and give its value under [parameters].",
    "\u00b0": "Angles are in radians: write 30 degrees as radians(30).",
    "\u2211": _SUM,
    "@": "There are no vectors: write the product out in the coordinates.",
    **dict.fromkeys("'\"", "Leave out the quotes inside a formula."),
}

FUNCTIONS = {
    **dict.fromkeys(("mod", "fmod", "dmod", "amod", "rem", "remainder"), _REMAINDER),
    **dict.fromkeys(("piecewise", "iif", "ternary"), _CHOICE),
    **dict.fromkeys(("sum", "\u03c3"), _SUM),
    **dict.fromkeys(("norm", "length"), "Write a length as hypot(x, y, z)."),
    **dict.fromkeys(("int", "aint", "trunc"), "Write floor(x), or sign(x)*floor(abs(x))."),
    **dict.fromkeys(("real", "dble", "float", "double"), "Leave it out: all numbers are real."),
    **dict.fromkeys(
        ("periodicdistance", "pointdistance"),
        "Write hypot(x - x0, y - y0), with wrap(x - x0, length) along a periodic axis.",
    ),
    **dict.fromkeys(
        ("distance", "angle", "dihedral"),
        "It needs system.particles, and a dihedral needs system.space = 3.",
    ),
    "theta": "Write the step function as step(x).",
}

_OF_GROUPS = {
    r"co[mg]|centroid|cent(er|re)(_?of_?mass)?": (
        "distance", "Give the groups themselves to distance, angle or dihedral, which take their "
        "centres of mass.",
    ),
    r"q_?(l|[0-9]+)|bond_?order": ("steinhardt", "Write a bond order as steinhardt(6, group, r0)."),
    r"rg|rgyr|radius_?of_?gyration": ("gyration", "Write a radius of gyration as gyration(group)."),
    r"torsion": ("dihedral", "Write a torsion as dihedral(i, j, k, l)."),
}  # fmt: skip
"""These are other programs' words. Each has the function that a problem must have for the advice to
hold, and the advice."""
_NEED_PARTICLES = (
    "rmsd steinhardt displacement coordination coordination_moment contacts nearest gyration"
).split()

NAMES = {
    **dict.fromkeys(("kB", "k_B", "kb", "kBT", "kbT", "T"), "The thermal energy is kT."),
    **dict.fromkeys(
        ("t", "time"), "Nothing here may depend on time: the system is in equilibrium."
    ),
    "E": "Euler's number is e.",
}


def _own(names: Collection[str]) -> list[str]:
    """Return the names without quoted selections, which are no names to suggest."""
    return [name for name in names if name[0] not in "'\""]


def function_as_a_name(word: str, is_raised: bool) -> str:
    power = f" For its square, write {word}(x)^2." if is_raised else ""
    return (
        f"'{word}' is a function; write {word}(...).{power} If it is meant as a number, give it "
        "under [parameters]."
    )


def unknown_name(word: str, after: str, names: Collection[str], functions: Collection[str]) -> str:
    if re.fullmatch(r"[pg][0-9]+", word) and "distance" in functions:
        return f"Give a particle by its number alone: {word[1:]}, not {word}."
    if after == ".":
        return f"Unknown name '{word}'. Write names and functions without a '.'."
    hint = suggestion(word, [*_own(names), "pi"])
    if word in NAMES and word.swapcase() not in names:
        hint = NAMES[word]
    return f"Unknown name '{word[:100]}'. {hint} Numbers go under [parameters]."


def _instead(word: str, functions: Collection[str]) -> str | None:
    for spellings, (needed, sentence) in _OF_GROUPS.items():
        if re.fullmatch(spellings, word) and needed in functions:
            return sentence
    if word in _NEED_PARTICLES:
        return "It needs a [molecule] or system.particles, and steinhardt needs two or three axes."
    return None


def unknown_function(
    word: str, is_indexed: bool, names: Collection[str], functions: Collection[str]
) -> str:
    """It lists the problem's functions of atoms, or all that it has if it has none of those."""
    start, instead = f"Unknown function '{word[:100]}'.", _instead(word.lower(), functions)
    is_a_number = word in names or word in mathematics.CONSTANTS
    if is_indexed and (is_a_number or not instead):
        known = suggestion("", _own(names))
        product = f" A product is {word}*(...)." if word in names else ""
        return f"{start} There are no arrays: use each coordinate's own name. {known}{product}"
    if is_a_number:
        return f"{start} A product is {word}*(...)."
    hint = instead or FUNCTIONS.get(word.lower()) or nearest_word(word, functions)
    general = {*mathematics.FUNCTIONS, "table"}
    if of_atoms := ", ".join(name for name in functions if name not in general):
        listed = f"Besides exp, sin and the like, this problem has: {of_atoms}."
    else:
        listed = "" if hint else f"This problem has: {', '.join(functions)}."
    return " ".join(filter(None, (start, hint, listed)))
