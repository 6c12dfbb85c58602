"""The parser turns the tokens of one statement into an expression or a region."""

import math
import re
from collections import ChainMap
from collections.abc import Mapping
from typing import NoReturn, cast

from parallel_ais.compiler.graphs.expression import ZERO, Expr, absolute, as_expr, in_order, wrap
from parallel_ais.errors import FormulaError
from parallel_ais.problems.language import advice
from parallel_ais.problems.language.branches import indicator
from parallel_ais.problems.language.functions import ALIASES, CONSTANTS, Function
from parallel_ais.problems.language.size import Size
from parallel_ais.problems.language.tokens import Token
from parallel_ais.problems.states import AllOf, AnyOf, Below, Region, complement

DEEPEST_NESTING = 100
MOST_BRANCH_OPERATIONS = 30_000
"""The choices in a formula have at most so many operations. Each copies its branches, so
definitions that share choices could double without end."""

_BINDING = {"or": 1, "and": 2, "<": 4, ">": 4, "in": 4, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT_BINDING, _SIGN_BINDING = 3, 7
_CLOSING = {"(": ")", "[": "]", "{": "}"}

Parsed = Expr | Region


def _between(low: Expr, middle: Expr, high: Expr) -> Region:
    """A range of an angle is one comparison, whose margin does not jump where the angle does."""
    if low.op == high.op == "const" and low.value < high.value:
        centre, half = (low + high) / 2, (high - low) / 2
        if middle.op == "atan2" and half.value < math.pi:
            return Below(absolute(wrap(middle - centre)) - half)
        if middle.op == "sub" and any(part.op == "floor" for part in middle.args[1].args):
            return Below(absolute(middle - centre) - half)
    return AllOf((Below(low - middle), Below(middle - high)))


class Parser:
    """It parses by precedence climbing. Chains are loops, so only true nesting uses the stack."""

    def __init__(
        self, text: str, names: Mapping[str, Expr], functions: Mapping[str, Function], size: Size
    ) -> None:
        """`names` also has what the text may say in quotes, with the quotation marks."""
        self.text, self.functions, self.size = text, functions, size
        self.names = ChainMap({}, cast(dict[str, Expr], names))
        self.tokens: list[Token] = []
        self.index = self.depth = self.branch_operations = 0

    def fail(self, message: str, token: Token) -> NoReturn:
        start = max(0, token.position - 50)
        excerpt = re.sub(r"\s", " ", self.text[start : token.position + 25])
        raise FormulaError(f"{message}\n    {excerpt}\n    {' ' * (token.position - start)}^")

    @property
    def ahead(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        token = self.ahead
        self.index += token.kind != "end"
        return token

    def refuse_foreign(self, token: Token) -> None:
        written = "!" if self.text.startswith("!", token.position) else token.text
        written = written[0] if token.kind == "quoted" and written not in self.names else written
        if found := advice.SYMBOLS.get(token.text) or advice.SYMBOLS.get(written):
            self.fail(found, token)

    def expect(self, text: str) -> None:
        token = self.take()
        if token.text == text:
            return
        self.refuse_foreign(token)
        if token.kind in ("name", "number", "quoted") or token.text in _CLOSING:
            lines = " End a definition with ';'." if token.starts_line else ""
            self.fail(
                f"An operator is missing before '{token.text[:40]}'; a product needs '*'.{lines}",
                token,
            )
        if token.text == "," and not text:
            self.fail("Unexpected ','; decimals are written with a point.", token)
        self.fail(f"Expected '{text}'." if text else f"Unexpected {token.text!r}.", token)

    def number(self, value: Parsed, token: Token) -> Expr:
        if not isinstance(value, Expr):
            self.fail(
                "A comparison cannot be used as a number. Write x > 0 as step(x), "
                "or use select(x > 0, a, b).",
                token,
            )
        if value.op == "const" and not math.isfinite(value.value):
            self.fail("This is not a finite number.", token)
        self.size.add(value)
        return value

    def region(self, value: Parsed, token: Token) -> Region:
        if isinstance(value, Expr):
            self.refuse_foreign(self.ahead)
            self.fail("Expected a comparison, such as x > 1.", token)
        return value

    def operand(self, binding: int) -> Expr:
        token = self.ahead
        return self.number(self.expression(binding), token)

    def whole(self, tokens: list[Token]) -> Parsed:
        self.tokens, self.index = tokens, 0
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
            return self.call(token) if self.ahead.text in ("(", "[") else self.name(token)
        if token.kind == "quoted" and token.text in self.names:
            return self.names[token.text]
        if token.text in ("+", "-"):
            value = self.operand(_SIGN_BINDING)
            return -value if token.text == "-" else value
        if token.text == "not":
            return complement(self.region(self.expression(_NOT_BINDING), token))
        if token.text in _CLOSING:
            inner = self.expression(0)
            self.expect(_CLOSING[token.text])
            return inner
        if self.text.startswith("|", token.position):
            self.fail(advice.BARS, token)
        self.refuse_foreign(token)
        written = self.text[token.position : token.position + 1]
        found = repr(written if token.text in ("and", "or") else token.text)
        self.fail(
            f"Expected a number, a name or '(', but found {found if token.text else 'the end'}.",
            token,
        )

    def function(self, word: str) -> Function | None:
        """Fortran and Mathematica write the same functions with capitals."""
        lower = word.lower()
        return self.functions.get(word) or self.functions.get(ALIASES.get(lower, lower))

    def name(self, token: Token) -> Expr:
        word = token.text
        if word in self.names or word in CONSTANTS:
            return self.names[word] if word in self.names else CONSTANTS[word]
        is_function = word in self.functions or (self.function(word) and self.ahead.text == "^")
        if is_function:
            self.fail(advice.function_as_a_name(word, self.ahead.text == "^"), token)
        if self.text[token.position - 1 : token.position] in ("\f", "\b") or self.ahead.text == "{":
            self.fail(advice.SYMBOLS["\\"], token)  # TOML has read the start of \frac or \beta.
        self.fail(advice.unknown_name(word, self.ahead.text, self.names, self.functions), token)

    def refuse_call(self, token: Token) -> NoReturn:
        inside = self.tokens[self.index + 1 : self.index + 3]
        indexed = len(inside) == 2 and inside[0].text.isdigit() and inside[1].text in (")", "]")
        indexed = indexed or self.ahead.text == "["
        self.fail(advice.unknown_function(token.text, indexed, self.names, self.functions), token)

    def call(self, token: Token) -> Expr:
        word = token.text
        # A name that the user gave wins over another language's spelling of a function.
        function = self.functions.get(word) if word in self.names else self.function(word)
        if function is None or (word in self.names and self.ahead.text == "["):
            self.refuse_call(token)
        closing = _CLOSING[self.ahead.text]
        arguments: list[Expr] = []
        while not arguments or self.ahead.text == ",":
            self.take()
            start, value = self.ahead, self.expression(0)
            if len(arguments) == function.switch and not isinstance(value, Expr):
                value = indicator(value)
            arguments.append(self.number(value, start))
        written = self.text[token.position : self.ahead.position + 1]
        self.expect(closing)
        if not function.fewest <= len(arguments) <= function.most:
            wanted = " to ".join(map(str, sorted({function.fewest, function.most})))
            base = " For another base, write log(x)/log(base)." if word.lower() == "log" else ""
            self.fail(f"{word} takes {wanted} argument(s), not {len(arguments)}.{base}", token)
        if function.switch is not None:
            self.branch_operations += len(in_order(arguments))
            if self.branch_operations > MOST_BRANCH_OPERATIONS:
                limit = f"the limit of {MOST_BRANCH_OPERATIONS:,} operations"
                self.fail(f"The formula's choices exceed {limit}. Write it in Python.", token)
        try:
            found = self.number(function.build(*arguments), token)
        except ValueError as error:
            self.fail(f"{word} {error}.", token)
        if function.record:
            function.record(found, arguments, written)
        return found
