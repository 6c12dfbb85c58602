"""Editors and web pages put other characters in place of plain ones, which are restored here."""

import unicodedata

_FULL_WIDTH = 0xFEE0  # how far above ASCII its East Asian forms lie
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | {chr(ord(sign) + _FULL_WIDTH): sign for sign in "0123456789.+"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", "")
)


def plain(text: str) -> str:
    """Put ASCII in place of Unicode's digits, signs and spaces, and drop invisible characters."""
    return unicodedata.normalize("NFC", text.translate(_PLAIN))
