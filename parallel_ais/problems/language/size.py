"""A limit on the size of a problem's formulas bounds the set-up's time and memory."""

from collections.abc import Iterable

from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.errors import FormulaError

MOST_OPERATIONS, MOST_CHARACTERS = 1_000_000, 2_000_000
_ROWS_PER_OPERATION = 10
"""So many rows of a sum count as one operation, since a row is only a line in a table."""


def refuse_too_much_text(values: Iterable[object], section: str) -> None:
    """Merely to read a section of many megabytes would take minutes."""
    count = sum(len(value) for value in values if isinstance(value, str))
    if count > MOST_CHARACTERS:
        raise FormulaError(
            f"The formulas in [{section}] have {count:,} characters; the limit is "
            f"{MOST_CHARACTERS:,}. Write the function in Python."
        )


class Size:
    """It counts operations while they are built, so that a refusal need not wait for them all."""

    def __init__(self) -> None:
        self.operations = 0
        self._seen: set[Expr] = set()

    def add(self, expression: Expr) -> None:
        """Count the parts that no earlier expression had."""
        self._count(expression, self._seen)

    def add_in_full(self, expression: Expr) -> None:
        """Count all parts, for an expression that is also evaluated by itself."""
        self._count(expression, set())

    def _count(self, expression: Expr, seen: set[Expr]) -> None:
        pending = [expression]
        while pending:
            if (each := pending.pop()).args and each not in seen:
                seen.add(each)
                pending += each.args
                self.operations += 1
                if each.op == "sums":
                    self.operations += len(each.args)
                    self.operations += len(each.args[0].value.indices) // _ROWS_PER_OPERATION
        if self.operations > MOST_OPERATIONS:
            raise FormulaError(
                f"The problem's formulas exceed the limit of {MOST_OPERATIONS:,} operations. Use "
                "fewer features or smaller groups, or write the function in Python."
            )
