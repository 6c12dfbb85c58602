"""Say why a line is not TOML, in words for someone who has not read its specification."""

import re

_VALUE = r"^[^=]*=\s*"
# The first pattern that fits the line, without its comment, names the cause.
_CAUSES = (
    (
        r"^\s*[;!%/]|" + _VALUE + r"""([\w.+-]+|"[^"]*"|\[[^]]*\])\s*(!|%|//)""",
        "Comments start with '#'.",
    ),
    (r";\s*$", "Leave out the ';' at the end."),
    (r"^\s*[\w.]+\s*:", "Write key = value, with '=' and not ':'."),
    (r"^\s*[\w.]+\s*=\s*$", "The value is missing."),
    (r"^\s*\w+( \w+)+\s*=", "A key has no spaces: join its words with '_'."),
    (r"^\s*[A-Za-z][\w.]*\s+[^=\s][^=]*$", "Write key = value: the '=' is missing."),
    (r"^\s*[^=\"']*[^\0-\x7f][^=\"']*=", 'A key with letters beyond ASCII needs "quotes".'),
    (
        r'"[^"]*\\',
        "Within \"...\" a backslash starts an escape. Write paths with '/', and no LaTeX.",
    ),
    (_VALUE + r'"[^"]*$', 'The closing " is missing. A text of several lines goes between """.'),
    (
        _VALUE + r"[+-]?\d[\d.]*[, '_]\d[\d,. ]*$",
        "Write one number, with a decimal point and no separators; or a [list].",
    ),
    (
        _VALUE + r"(?i:true|false|yes|no|on|off|\.true\.|\.false\.)\s*$",
        "Write true or false, in lower case.",
    ),
    (_VALUE + r"(None|null)\s*$", "Leave the key out to have its default."),
    (_VALUE + r"[^\"']*\d[dD][+-]?\d", "Write an exponent with e, as in 1e-3."),
    (
        _VALUE + r"[^\"']*((?<![\w.])\.\d|\d\.(?!\d))",
        "A decimal point needs a digit on each side: 0.5, 5.0.",
    ),
    (_VALUE + r"[+-]?0\d+\s*$", "A number cannot start with 0."),
    (
        _VALUE + r"[+-]?[\d.]+([eE][+-]?\d+)?\s*[A-Za-z][A-Za-z/]*\s*$",
        'Give the number without its unit. A duration needs quotes, as in "20min".',
    ),
    (_VALUE + r"\([^()]*,[^()]*\)\s*$", "A list goes in [square brackets]."),
    (_VALUE + r"\[[^]\"']*\d\s+[-+]?\d", "Separate a list's items with commas."),
    (_VALUE + r"\{[^}]*:", "Write a table as { key = value }."),
)
_LONGEST_JUDGED = 200  # This many characters bound the patterns' backtracking.


def cause(error: str, line: str) -> str:
    if "\ufffd" in line:
        return "It has characters in an unknown encoding. Save the file as UTF-8."
    if "overwrite" in error or "twice" in error or "Duplicate" in error:
        return "This key or section is given twice. Keep one."
    if "Unclosed" in error or "end of document" in error:
        fallback = "A bracket, quote or comma is missing, here or on a line above."
    else:
        fallback = 'Formulas and names need "quotes", and numbers are written like 0.5 or 1e-3.'
    bare = re.sub(r"#[^\"']*$", "", line[:_LONGEST_JUDGED])
    return next((text for pattern, text in _CAUSES if re.search(pattern, bare)), fallback)
