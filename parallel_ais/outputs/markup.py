"""This module writes a result as HTML, for the report and for notebooks. All text is escaped."""

from collections.abc import Sequence
from html import escape
from typing import Any

from parallel_ais.outputs.wording import MANUAL, answers, meaning_of_errors, routes


def _items(lines: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>" if lines else ""


def table(rows: Sequence[tuple[str, Any]]) -> str:
    cells = (
        f"<tr><td>{escape(name)}</td><td><b>{escape(str(v))}</b></td></tr>" for name, v in rows
    )
    return f"<table>{''.join(cells)}</table>"


def grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        texts = (escape(cell).replace("+-", "±") for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<div class=wide><table>{line('th', header)}{body}</table></div>"


def answer_in_html(result: dict[str, Any], praise: str = "", remarks: Sequence[str] = ()) -> str:
    """Return the values, the verdict and the notes. `praise` is added to a good verdict."""
    verdict = f"<div class=good><b>All checks passed.</b> {escape(praise)}</div>"
    if result["warnings"]:
        named = zip(result["warning_codes"], result["warnings"], strict=False)
        warnings = _items([f"{code}: {text}" for code, text in named])
        verdict = f"<div class=bad><b>Not to be trusted.</b>{warnings}</div>"
    values = [(label, text.replace("+-", "±")) for label, text in answers(result)]
    notes = [meaning_of_errors(result), *filter(None, [routes(result)]), *result["notes"], *remarks]
    return f"<div class=answer>{table(values)}</div>{verdict}{_items([*notes, MANUAL])}"
