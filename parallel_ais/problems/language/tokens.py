"""A formula's text is split into tokens. Other languages' spellings end here."""

import re
import unicodedata
from typing import NamedTuple

from parallel_ais.problems.language.quotes import QUOTED

KEYWORDS = ("and", "or", "not", "in")

_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_FRACTIONS = "\u00bc\u00bd\u00be\u2153\u2154"
_LOWERED = str.maketrans(_RAISED + "\u207b", "0123456789-")
NAME = re.compile(rf"[^\W\d{_RAISED}][^\W{_RAISED}]*")
_DOTTED = r"\.(?i:and|or|not|lt|le|gt|ge|eq|ne)\."
_TOKEN = re.compile(
    r"(?P<space>\s++|#[^\n]*+|(?:np|numpy|math|torch|jnp|sympy)\.(?=[^\W\d])|std::)"
    # With Fortran's exponent and kind: 1.5d0, 1.5_dp.
    rf"|(?P<number>(?P<digits>(?:[0-9]++(?:(?!{_DOTTED})\.[0-9]*+)?|\.[0-9]++)"
    r"(?:[eEdD][+-]?[0-9]++)?)(?:_(?:[dsw]p|[48]|r8|real64)\b)?)"
    rf"|(?P<raised>\u207b?[{_RAISED}]++)|(?P<fraction>[{_FRACTIONS}])|(?P<name>{NAME.pattern})"
    rf"|(?P<quoted>{QUOTED})|(?P<symbol>{_DOTTED}|\*\*|[<>=!:]=|&&|\|\||//|\.[*/^]|.)",
    re.DOTALL,
)
_SPELLINGS = {
    **dict.fromkeys(("**", ".^"), "^"),
    **dict.fromkeys((*"\u00d7\u00b7\u22c5\u2217", ".*"), "*"),
    **dict.fromkeys(("\u00f7", "\u2215", "./"), "/"),
    **dict.fromkeys(("<=", "\u2264", ".lt.", ".le."), "<"),
    **dict.fromkeys((">=", "\u2265", ".gt.", ".ge."), ">"),
    **dict.fromkeys(("&", "&&", "AND", ".and."), "and"),
    **dict.fromkeys(("|", "||", "OR", ".or."), "or"),
    **dict.fromkeys(("~", "!", ".not."), "not"),
    **dict.fromkeys(("!=", ".eq.", ".ne."), "=="),
    ":=": "=",
}
# Fortran's mark of a line that goes on, told from "and" by the operator beside it; and Python's.
_CONTINUATION = re.compile(
    r"(?<=[-+*/,(=])[ \t]*+&[ \t]*+\n(?:\s*+&)?|&[ \t]*+\n\s*+(?:&|(?=[*/)]))|\\[ \t]*+\n"
)
_LAST_AMPERSAND = re.compile(r"&(?=[ \t]*+\n)")


class Token(NamedTuple):
    kind: str
    text: str
    position: int
    starts_line: bool = False


def _joined(text: str) -> str:
    """Join continued lines. The length stays, so that an error still points at its place."""
    text = _CONTINUATION.sub(lambda mark: " " * len(mark[0]), text)
    compares = re.search(r"[<>\u2264\u2265]|\bin\b|" + _DOTTED, text)
    return text if compares else _LAST_AMPERSAND.sub(" ", text)


def tokens_of(text: str) -> list[Token]:
    tokens, starts_line = [], False
    for match in _TOKEN.finditer(_joined(text)):
        kind, word, at = str(match.lastgroup), match[0], match.start()
        word = _SPELLINGS.get(word.lower() if word[0] == "." else word, word)
        if kind == "space":
            starts_line |= "\n" in word
            continue
        if kind == "raised":
            tokens += [Token("symbol", "^", at), Token("number", word.translate(_LOWERED), at)]
        elif kind == "number":
            tokens.append(Token(kind, match["digits"].lower().replace("d", "e"), at, starts_line))
        elif kind == "fraction":
            tokens.append(Token("number", repr(unicodedata.numeric(word)), at, starts_line))
        elif word == "\u221a":
            tokens.append(Token("name", "sqrt", at, starts_line))
        else:
            tokens.append(Token("symbol" if word in KEYWORDS else kind, word, at, starts_line))
        starts_line = False
    return tokens
