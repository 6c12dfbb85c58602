"""Square roots and divisions take most of a formula's time, and many roots are not needed.

In 1 / (1 + (r / 1.5)^8), the usual way to count a particle's neighbours, r is the root of a sum of
squares. Neither the value nor the gradient has to take it.
"""

from parallel_ais.compiler.graphs.expression import Expr, in_order, node

_FACTORS = 1e-60, 1e60
"""Outside this range of factors, the power or its factor could overflow, but not their product."""


def without_needless_roots(formula: Expr) -> Expr:
    """Return the same function, to rounding. In it, (a - b)^2 and (b - a)^2 are one node too."""
    new: dict[Expr, Expr] = {}
    never_negative: set[Expr] = set()
    powers: dict[Expr, tuple[float, Expr | None, int]] = {}  # node = factor x root(square)^power
    for part in in_order([formula]):
        args = [new[arg] for arg in part.args]
        is_square = part.op == "mul" and part.args[0] is part.args[1]
        if is_square:
            args = [_in_order_of_coordinates(args[0])] * 2
        new[part] = node(part.op, *args) if args else part
        keeps_sign = part.op in ("add", "mul") and never_negative.issuperset(part.args)
        if is_square or keeps_sign or (part.op == "const" and part.value >= 0):
            never_negative.add(part)
        if part.op == "const":
            powers[part] = part.value, None, 0
        elif part.op == "sqrt" and part.args[0] in never_negative:  # or its NaN would be lost
            powers[part] = 1.0, args[0], 1
        elif part.op == "mul" and all(arg in powers for arg in part.args):
            (a, square, m), (b, other, n) = (powers[arg] for arg in part.args)
            if (square is other or not m * n) and _FACTORS[0] < abs(a * b) < _FACTORS[1]:
                powers[part] = a * b, (square := square or other), m + n
                if square and (m + n) % 2 == 0:
                    new[part] = square ** ((m + n) // 2) * (a * b)
    return new[formula]


def _in_order_of_coordinates(base: Expr) -> Expr:
    """Put a difference of two coordinates in order. It will be squared, so its sign is free."""
    if base.op == "sub" and all(arg.op == "variable" for arg in base.args):
        return node("sub", *sorted(base.args, key=lambda arg: arg.value))
    return base
