"""Formulas and conditions, parsed as mathematics. Nothing here is executed as Python."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, NoReturn

from parallel_ais.compiler.expression import ZERO, Expr, absolute, as_expr, in_order, wrap
from parallel_ais.errors import FormulaError
from parallel_ais.problems.language.characters import plain
from parallel_ais.problems.language.functions import CONSTANTS, FUNCTIONS, Function
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.states import AllOf, AnyOf, Below, Region, comparisons, complement

LONGEST_FORMULA = 50_000
DEEPEST_NESTING = 100
MOST_COMPARISONS = 256
KEYWORDS = ("and", "or", "not", "in")

_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_LOWERED = str.maketrans(_RAISED + "\u207b", "0123456789-")
NAME = re.compile(rf"[^\W\d{_RAISED}][^\W{_RAISED}]*")
_TOKEN = re.compile(
    rf"(?P<space>\s+)|(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)"
    rf"|(?P<raised>\u207b?[{_RAISED}]+)|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|<=|>=|&&|\|\||.)",
    re.DOTALL,
)
_SPELLINGS = {
    "**": "^",
    **dict.fromkeys("\u00d7\u00b7\u22c5", "*"),
    **dict.fromkeys(("<=", "\u2264"), "<"),
    **dict.fromkeys((">=", "\u2265"), ">"),
    **dict.fromkeys(("&", "&&", "AND"), "and"),
    **dict.fromkeys(("|", "||", "OR"), "or"),
}
_BINDING = {"or": 1, "and": 2, "<": 4, ">": 4, "in": 4, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT_BINDING, _SIGN_BINDING = 3, 7

Parsed = Expr | Region


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word, at = str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start()
        if kind == "raised":
            tokens += [_Token("symbol", "^", at), _Token("number", word.translate(_LOWERED), at)]
        elif kind != "space":
            tokens.append(_Token("symbol" if word in KEYWORDS else kind, word, at))
    return [*tokens, _Token("end", "", len(text))]


def names_in(text: str) -> set[str]:
    return {token.text for token in _tokens(plain(text[:LONGEST_FORMULA])) if token.kind == "name"}


def _between(low: Expr, middle: Expr, high: Expr) -> Region:
    """A range of an angle is one comparison, whose margin does not jump where the angle does."""
    if low.op == high.op == "const" and low.value < high.value:
        centre, half = (low + high) / 2, (high - low) / 2
        if middle.op == "atan2" and half.value < math.pi:
            return Below(absolute(wrap(middle - centre)) - half)
        if middle.op == "sub" and any(part.op == "floor" for part in middle.args[1].args):
            return Below(absolute(middle - centre) - half)
    return AllOf((Below(low - middle), Below(middle - high)))


class _Parser:
    """Precedence climbing: chains are loops, so only true nesting uses the stack."""

    def __init__(self, text: str, names: Mapping[str, Expr], functions: Mapping[str, Function]):
        if len(text) > LONGEST_FORMULA:
            raise FormulaError(
                f"The formula has {len(text)} characters; the limit is {LONGEST_FORMULA}. "
                "Name its repeated parts under [parameters], or write it in Python."
            )
        self.text, self.names, self.functions = plain(text), names, functions
        self.tokens, self.index, self.depth = _tokens(self.text), 0, 0

    def fail(self, message: str, token: _Token) -> NoReturn:
        start = max(0, token.position - 50)
        excerpt = re.sub(r"\s", " ", self.text[start : token.position + 25])
        raise FormulaError(f"{message}\n    {excerpt}\n    {' ' * (token.position - start)}^")

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        token = self.ahead
        self.index += token.kind != "end"
        return token

    def expect(self, text: str) -> None:
        token = self.take()
        if token.text == text:
            return
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(f"An operator is missing before '{token.text}'; a product needs '*'.", token)
        if token.text in ("=", "!"):
            self.fail("'=' has no meaning here; conditions use <, >, <= and >=.", token)
        if token.text == "," and not text:
            self.fail("Unexpected ','; decimals are written with a point.", token)
        self.fail(f"Expected '{text}'." if text else f"Unexpected {token.text!r}.", token)

    def number(self, value: Parsed, token: _Token) -> Expr:
        if not isinstance(value, Expr):
            self.fail("A comparison cannot be used as a number. Use min, max or tanh.", token)
        if value.op == "const" and not math.isfinite(value.value):
            self.fail("This is not a finite number.", token)
        return value

    def region(self, value: Parsed, token: _Token) -> Region:
        if isinstance(value, Expr):
            self.fail("Expected a comparison, such as x > 1.", token)
        return value

    def operand(self, binding: int) -> Expr:
        token = self.ahead
        return self.number(self.expression(binding), token)

    def whole(self) -> Parsed:
        value = self.expression(0)
        self.expect("")
        return value

    def expression(self, binding: int) -> Parsed:
        if self.depth > DEEPEST_NESTING:
            self.fail(f"The formula is nested more than {DEEPEST_NESTING} deep.", self.ahead)
        self.depth += 1
        left = self.prefix()
        while _BINDING.get(self.ahead.text, 0) > binding:
            if self.ahead.text in ("and", "or"):
                left = self.logical(left)
            elif self.ahead.text in ("<", ">", "in"):
                left = self.comparison(self.number(left, self.ahead))
            else:
                left = self.arithmetic(self.number(left, self.ahead))
        self.depth -= 1
        return left

    def arithmetic(self, left: Expr) -> Expr:
        token = self.take()
        if token.text == "^":
            return self.number(left ** self.operand(_SIGN_BINDING), token)
        right = self.operand(_BINDING[token.text])
        if token.text == "/" and right is ZERO:
            self.fail("Division by zero.", token)
        apply = {"+": left.__add__, "-": left.__sub__, "*": left.__mul__, "/": left.__truediv__}
        return self.number(apply[token.text](right), token)

    def logical(self, left: Parsed) -> Region:
        word = self.ahead.text
        parts = [self.region(left, self.ahead)]
        while self.ahead.text == word:
            token = self.take()
            parts.append(self.region(self.expression(_BINDING[word]), token))
        return AllOf(tuple(parts)) if word == "and" else AnyOf(tuple(parts))

    def comparison(self, left: Expr) -> Region:
        if self.ahead.text == "in":
            self.take()
            self.expect("[")
            low = self.operand(0)
            self.expect(",")
            high = self.operand(0)
            self.expect("]")
            return _between(low, left, high)
        sides, signs = [left], ""
        while self.ahead.text in ("<", ">"):
            signs += self.take().text
            sides.append(self.operand(_BINDING["<"]))
        if signs in ("<<", ">>"):
            return _between(*(sides if signs == "<<" else reversed(sides)))
        parts = [
            Below(a - b if sign == "<" else b - a)
            for a, sign, b in zip(sides, signs, sides[1:], strict=False)
        ]
        return parts[0] if len(parts) == 1 else AllOf(tuple(parts))

    def prefix(self) -> Parsed:
        token = self.take()
        if token.kind == "number":
            return self.number(as_expr(float(token.text)), token)
        if token.kind == "name":
            return self.call(token) if self.ahead.text == "(" else self.name(token)
        if token.text in ("+", "-"):
            value = self.operand(_SIGN_BINDING)
            return -value if token.text == "-" else value
        if token.text == "not":
            return complement(self.region(self.expression(_NOT_BINDING), token))
        if token.text == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        found = repr(token.text) if token.text else "the end"
        self.fail(f"Expected a number, a name or '(', but found {found}.", token)

    def name(self, token: _Token) -> Expr:
        word = token.text
        if word in self.names or word in CONSTANTS:
            return self.names[word] if word in self.names else CONSTANTS[word]
        if word in self.functions:
            self.fail(f"'{word}' is a function; write {word}(...).", token)
        if word in ("np", "numpy", "math", "torch"):
            self.fail(f"Write functions without '{word}.', as in exp(x).", token)
        self.fail(f"Unknown name '{word}'. {suggestion(word, [*self.names, 'pi'])}", token)

    def call(self, token: _Token) -> Expr:
        word = token.text
        if word not in self.functions:
            product = word in self.names or word in CONSTANTS
            hint = f"A product is {word}*(...)." if product else suggestion(word, self.functions)
            self.fail(f"Unknown function '{word}'. {hint}", token)
        function = self.functions[word]
        arguments: list[Expr] = []
        while not arguments or self.ahead.text == ",":
            self.take()
            arguments.append(self.operand(0))
        self.expect(")")
        if not function.fewest <= len(arguments) <= function.most:
            wanted = " to ".join(map(str, sorted({function.fewest, function.most})))
            self.fail(f"{word} takes {wanted} argument(s), not {len(arguments)}.", token)
        try:
            return self.number(function.build(*arguments), token)
        except ValueError as error:
            self.fail(f"{word} {error}.", token)


def parse_formula(
    text: str, names: Mapping[str, Expr], functions: Mapping[str, Function] = FUNCTIONS
) -> Expr:
    parser = _Parser(text, names, functions)
    return parser.number(parser.whole(), parser.tokens[0])


def parse_condition(
    text: str, names: Mapping[str, Expr], functions: Mapping[str, Function] = FUNCTIONS
) -> Region:
    parser = _Parser(text, names, functions)
    region = parser.region(parser.whole(), parser.tokens[0])
    margins = [part.margin for part in comparisons(region)]
    if len(margins) > MOST_COMPARISONS:
        raise FormulaError(f"The condition has more than {MOST_COMPARISONS} comparisons.")
    if any(isinstance(margin, Expr) and margin.op == "const" for margin in margins):
        raise FormulaError(f"A comparison in '{text[:100]}' does not depend on the coordinates.")
    return region


def depends_on_position(expression: Expr) -> bool:
    return any(current.op == "variable" for current in in_order([expression]))
