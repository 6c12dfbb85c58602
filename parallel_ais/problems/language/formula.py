"""Formulas and conditions are parsed as mathematics. Nothing here is executed as Python."""

import graphlib
from collections.abc import Mapping

from parallel_ais.compiler.graphs.expression import Expr, in_order
from parallel_ais.errors import FormulaError
from parallel_ais.problems.language import advice
from parallel_ais.problems.language.characters import plain
from parallel_ais.problems.language.functions import FUNCTIONS, Function
from parallel_ais.problems.language.parser import DEEPEST_NESTING, Parser
from parallel_ais.problems.language.quotes import plain_outside_quotes
from parallel_ais.problems.language.size import Size
from parallel_ais.problems.language.statements import Statement, statements_of
from parallel_ais.problems.language.tokens import KEYWORDS, NAME, tokens_of
from parallel_ais.problems.states import Region, comparisons

__all__ = [
    "DEEPEST_NESTING", "KEYWORDS", "LONGEST_FORMULA", "MOST_COMPARISONS", "NAME",
    "depends_on_position", "names_in", "parse_condition", "parse_formula",
]  # fmt: skip

LONGEST_FORMULA = 50_000
MOST_COMPARISONS = 256


def _statements(text: str) -> list[Statement]:
    return statements_of(tokens_of(text), len(text))


def names_in(text: str) -> set[str]:
    """Return the names that the formula uses and does not define itself."""
    statements = _statements(plain(text[:LONGEST_FORMULA]))
    defined = {statement.name.text for statement in statements if statement.name}
    return set().union(*(statement.uses for statement in statements)) - defined


def _definitions(parser: Parser, statements: list[Statement]) -> dict[str, Statement]:
    definitions: dict[str, Statement] = {}
    for statement in statements:
        if (name := statement.name) is None:
            continue
        if name.text in definitions:
            parser.fail(f"'{name.text}' is defined twice. Give each value its own name.", name)
        if name.text in parser.names:
            taken = f"'{name.text}' is already a coordinate or a parameter."
            parser.fail(f"{taken} {advice.EQUALS if len(statements) == 1 else 'Rename it.'}", name)
        definitions[name.text] = statement
    return definitions


def _result(parser: Parser, statements: list[Statement]) -> Statement:
    """Return the statement that defines no name, or else the one whose name no other uses."""
    used = set().union(*(statement.uses for statement in statements))
    results = [statement for statement in statements if statement.name is None] or [
        statement for statement in statements if statement.name and statement.name.text not in used
    ]
    for statement in statements:
        if statement.name and statement.has_arguments and results[0] is not statement:
            parser.fail(
                f"Only values can be defined, not functions: write {statement.name.text} = ... "
                "in terms of the coordinates.",
                statement.name,
            )
    if len(results) > 1:
        parser.fail(
            'Which part is the result? Write it once, with the others as definitions: "h*w^2; '
            'w = x^2 - 1; h = 5".',
            results[1].name or results[1].body[0],
        )
    return results[0]


def _prepared(
    text: str, names: Mapping[str, Expr], functions: Mapping[str, Function], size: Size | None
) -> tuple[Parser, Statement]:
    """Return a parser that has read the definitions, in any order, and the result's statement."""
    if len(text) > LONGEST_FORMULA:
        raise FormulaError(
            f"The formula has {len(text)} characters; the limit is {LONGEST_FORMULA}. "
            "Name its repeated parts under [parameters], or write it in Python."
        )
    parser = Parser(plain_outside_quotes(text), names, functions, size or Size())
    statements = _statements(parser.text)
    definitions = _definitions(parser, statements)
    needs = {name: sorted(found.uses & definitions.keys()) for name, found in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])[:200]
        raise FormulaError(
            f"Names are defined in a circle: {circle}. Give each value its own name. End a "
            "definition with ';' if the next line is not part of it."
        ) from None
    result = _result(parser, statements)
    for name in order:
        if definitions[name] is not result:
            body = definitions[name].body
            parser.names[name] = parser.number(parser.whole(body), body[0])
    return parser, result


def parse_formula(
    text: str,
    names: Mapping[str, Expr],
    functions: Mapping[str, Function] = FUNCTIONS,
    size: Size | None = None,
) -> Expr:
    parser, result = _prepared(text, names, functions, size)
    return parser.number(parser.whole(result.body), result.body[0])


def parse_condition(
    text: str,
    names: Mapping[str, Expr],
    functions: Mapping[str, Function] = FUNCTIONS,
    size: Size | None = None,
) -> Region:
    parser, result = _prepared(text, names, functions, size)
    region = parser.region(parser.whole(result.body), result.body[0])
    margins = [part.margin for part in comparisons(region)]
    if len(margins) > MOST_COMPARISONS:
        raise FormulaError(f"The condition has more than {MOST_COMPARISONS} comparisons.")
    if any(isinstance(margin, Expr) and margin.op == "const" for margin in margins):
        raise FormulaError(f"A comparison in '{text[:100]}' does not depend on the coordinates.")
    return region


def depends_on_position(expression: Expr) -> bool:
    return any(current.op == "variable" for current in in_order([expression]))
