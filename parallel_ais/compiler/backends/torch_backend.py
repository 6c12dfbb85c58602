"""torch evaluates terms here, and torch functions become fields."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.field import PythonField
from parallel_ais.compiler.graphs.expression import Expr, in_order, interpret, node, static
from parallel_ais.compiler.graphs.row_sums import Table, has_row_sums

BatchFunction = Callable[[Tensor], Tensor]


def _sqrt(x: Tensor) -> Tensor:
    """Take a square root whose gradient at zero is zero, like that of the compiled one."""
    positive = x > 0
    return torch.where(positive, torch.where(positive, x, torch.ones_like(x)).sqrt(), x * 0)


def _atan2(y: Tensor, x: Tensor) -> Tensor:
    return torch.atan2(y, torch.where((x == 0) & (y == 0), torch.ones_like(x), x))


def _namesake(name: str) -> Callable[..., Tensor]:
    return lambda *operands: getattr(torch, name)(*operands)


_SAME_NAME = "add sub mul div exp log sin cos tan tanh sinh cosh asin acos atan erf pow floor"
_OPERATIONS: dict[str, Callable[..., Tensor]] = {
    **{name: _namesake(name) for name in _SAME_NAME.split()},
    "sqrt": _sqrt,
    "reciprocal": lambda x: (x > 0) / torch.where(x > 0, x, torch.ones_like(x)),
    "atan2": _atan2,
    "lookup": lambda numbers, index: numbers[index.long()],
    "where": lambda a, b, above, otherwise: torch.where(a > b, above, otherwise),
}


def _row_sums(table: Table, inputs: Tensor) -> Tensor:
    """Map inputs[n, m] to sums[n, sums]. Rows that the gate shuts take no more time or memory."""

    def evaluated(
        outputs: Sequence[Expr], take: BatchFunction, rows: Tensor | slice
    ) -> list[Tensor]:
        leaves: dict[str, Callable[[Any], Tensor]] = {
            "const": lambda number: torch.tensor(number, dtype=inputs.dtype),
            "variable": lambda position: take(torch.tensor(table.indices[:, position])[rows]),
            "parameter": lambda i: torch.tensor(table.parameters[:, i], dtype=inputs.dtype)[rows],
        }
        return interpret(outputs, _OPERATIONS, leaves)

    summands, gate = table.body.summands, table.body.gate
    if gate is None:
        found = evaluated(summands, lambda places: inputs.index_select(1, places), slice(None))
        return torch.stack([each.sum(1) for each in found], dim=1)
    (opening,) = evaluated([gate], lambda places: inputs.detach()[:, places], slice(None))
    points, rows = torch.nonzero(~(opening <= 0)).unbind(1)
    found = evaluated(summands, lambda places: inputs[points, places], rows)
    return (inputs[:, :1] * 0).repeat(1, len(summands)).index_add(0, points, torch.stack(found, 1))


@functools.lru_cache(maxsize=64)
def _gathering(expression: Expr) -> Expr:
    """Put each sum's leading variables in one operand, so that torch takes them in one step."""
    copies: dict[Expr, Expr] = {}
    for each in (each for each in in_order([expression]) if each.args):
        args = [copies.get(arg, arg) for arg in each.args]
        if each.op == "sums":
            leading = list(itertools.takewhile(lambda arg: arg.op == "variable", args[1:]))
            args[1 : 1 + len(leading)] = [static(tuple(arg.value for arg in leading))]
        copies[each] = node(each.op, *args)
    return copies.get(expression, expression)


def evaluate_term(term: Term, x: Tensor) -> Tensor:
    """Return the value of each row at x[n, d], with shape (n, rows)."""

    def column(position: int) -> Tensor:
        if term.rows == 1:
            return x.narrow(1, int(term.indices[0, position]), 1)
        return x.index_select(1, torch.tensor(term.indices[:, position]))

    def sums(table: Table, positions: tuple[int, ...], *others: Tensor) -> Tensor:
        columns = [each + x[:, :1] * 0 for each in others]
        if positions:  # torch.export cannot save two empty constants
            columns.insert(0, x.index_select(1, torch.tensor(term.indices[0, list(positions)])))
        return _row_sums(table, torch.cat(columns, dim=1))

    operations = _OPERATIONS | {"sums": sums, "item": lambda found, k: found.narrow(1, k, 1)}
    leaves: dict[str, Callable[[Any], Tensor]] = {
        "static": lambda value: value,
        "array": lambda numbers: torch.tensor(numbers.values, dtype=x.dtype),
        "const": lambda number: torch.tensor(number, dtype=x.dtype),
        "variable": column,
        "parameter": lambda i: torch.tensor(term.parameters[:, i], dtype=x.dtype),
    }
    expression = _gathering(term.expression) if has_row_sums(term.expression) else term.expression
    value: Tensor = interpret([expression], operations, leaves)[0]
    return value if value.dim() == 2 else value + x[:, :1] * 0


def as_rows(x: Array) -> Tensor:
    """Copy x[d, n] into a tensor of shape (n, d). A copy's alignment is the same on every rank."""
    return torch.from_numpy(x.T).clone(memory_format=torch.contiguous_format)


def value_and_gradient(function: BatchFunction, x: Array) -> tuple[Array, Array]:
    with torch.enable_grad():
        points = as_rows(x).requires_grad_()
        value = function(points).reshape(len(points))
        (slope,) = torch.autograd.grad(value.sum(), points)
    return value.detach().numpy(), slope.numpy().T


def torch_field(function: BatchFunction, dimension: int) -> PythonField:
    return PythonField(lambda x: value_and_gradient(function, x), dimension)
