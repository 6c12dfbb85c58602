"""A formula may define names, as in OpenMM's "h*w^2; w = x^2 - 1", or line by line."""

from typing import NamedTuple

from parallel_ais.problems.language.tokens import Token

_MOST_ARGUMENTS = 64  # of a left side such as V(x, y); bounds the look ahead for its "="


class Statement(NamedTuple):
    name: Token | None
    has_arguments: bool
    body: list[Token]
    """The last of these tokens is of the kind "end"."""

    @property
    def uses(self) -> set[str]:
        pairs = zip(self.body, self.body[1:], strict=False)
        return {token.text for token, after in pairs if token.kind == "name" and after.text != "("}


def _left_side(tokens: list[Token], start: int) -> int:
    """Return the number of tokens in a "w =" or "V(x, y) =" that begins here, or 0."""
    if tokens[start].kind != "name":
        return 0
    ahead = tokens[start + 1 : start + 2 * _MOST_ARGUMENTS + 3]
    shape = "".join("n" if token.kind == "name" else token.text[0] for token in ahead)
    left = shape.partition("=")[0]
    is_assignment = len(left) < len(ahead) and ahead[len(left)].text == "="
    is_signature = left == "(" + ",".join("n" * (len(left) // 2)) + ")"
    return len(left) + 2 if is_assignment and (not left or is_signature) else 0


def statements_of(tokens: list[Token], length: int) -> list[Statement]:
    """Split at each ";", and before each line that starts a definition."""
    statements, start = [], 0
    tokens = [*tokens, Token("symbol", ";", length)]
    for index, token in enumerate(tokens):
        if token.text == ";" or (token.starts_line and _left_side(tokens, index)):
            if index > start:
                left = _left_side(tokens[start:index], 0)
                body = [*tokens[start + left : index], Token("end", "", token.position)]
                statements.append(Statement(tokens[start] if left else None, left > 2, body))
            start = index + (token.text == ";")
    return statements or [Statement(None, False, [Token("end", "", length)])]
