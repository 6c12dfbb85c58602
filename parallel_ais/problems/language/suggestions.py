"""These functions offer help with a word that is not known."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 16


def nearest_word(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or nothing if none is near."""
    choices = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(word).lower()[:100], choices, n=1)
    return f"Did you mean '{choices[nearest[0]]}'?" if nearest else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists the known ones."""
    choices = {choice.lower(): choice for choice in known}
    if offer := nearest_word(word, choices.values()):
        return offer
    listed = ", ".join(list(choices.values())[:_MOST_LISTED])
    return f"Known: {listed}{', ...' if len(choices) > _MOST_LISTED else '.'}" if choices else ""
