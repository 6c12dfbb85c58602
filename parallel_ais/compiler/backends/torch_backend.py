"""Terms evaluated by torch, and torch functions as fields."""

from collections.abc import Callable
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.field import PythonField
from parallel_ais.compiler.graphs.expression import interpret

BatchFunction = Callable[[Tensor], Tensor]


def _sqrt(x: Tensor) -> Tensor:
    """With a zero gradient at zero, like the compiled one."""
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
    "where": lambda a, b, above, otherwise: torch.where(a > b, above, otherwise),
}


def evaluate_term(term: Term, x: Tensor) -> Tensor:
    """The value of each row at x[n, d], with shape (n, rows)."""

    def column(position: int) -> Tensor:
        if term.rows == 1:
            return x.narrow(1, int(term.indices[0, position]), 1)
        return x.index_select(1, torch.tensor(term.indices[:, position]))

    leaves: dict[str, Callable[[Any], Tensor]] = {
        "const": lambda number: torch.tensor(number, dtype=x.dtype),
        "variable": column,
        "parameter": lambda i: torch.tensor(term.parameters[:, i], dtype=x.dtype),
    }
    value: Tensor = interpret([term.expression], _OPERATIONS, leaves)[0]
    return value if value.dim() == 2 else value + x[:, :1] * 0


def as_rows(x: Array) -> Tensor:
    """Columns of x as the rows of a fresh tensor; a copy's alignment is the same on every rank."""
    return torch.from_numpy(x.T).clone(memory_format=torch.contiguous_format)


def value_and_gradient(function: BatchFunction, x: Array) -> tuple[Array, Array]:
    with torch.enable_grad():
        points = as_rows(x).requires_grad_()
        value = function(points).reshape(len(points))
        (slope,) = torch.autograd.grad(value.sum(), points)
    return value.detach().numpy(), slope.numpy().T


def torch_field(function: BatchFunction, dimension: int) -> PythonField:
    return PythonField(lambda x: value_and_gradient(function, x), dimension)
