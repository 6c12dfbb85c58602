"""What to write in place of another language's syntax."""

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

NAMES = {
    **dict.fromkeys(("kB", "k_B", "kb", "kBT", "kbT", "T"), "The thermal energy is kT."),
    **dict.fromkeys(
        ("t", "time"), "Nothing here may depend on time: the system is in equilibrium."
    ),
    "E": "Euler's number is e.",
}
