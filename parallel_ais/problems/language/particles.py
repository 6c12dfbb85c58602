"""A formula may use these functions of particle numbers."""

from collections.abc import Callable, Mapping

from parallel_ais.compiler.graphs.expression import Expr, node, where
from parallel_ais.problems import geometry
from parallel_ais.problems.language.functions import Function


def _angle(*positions: geometry.Vector, box: geometry.Box) -> Expr:
    a, vertex, b = positions
    cosine = geometry.angle_cosine(a, vertex, b, box=box)  # Rounding can take it past +-1.
    return node("acos", where(cosine, 1.0, 1.0, where(cosine, -1.0, cosine, -1.0)))


def _dihedral(*positions: geometry.Vector, box: geometry.Box) -> Expr:
    a, b, c, d = positions
    cosine, sine = geometry.dihedral_cosine_sine(a, b, c, d, box=box)
    return node("atan2", sine, cosine)


MEASURES: dict[str, Callable[..., Expr]] = {
    "distance": geometry.distance, "angle": _angle, "dihedral": _dihedral,
}  # fmt: skip


def as_features(measure: Expr, name: str) -> list[tuple[Expr, str]]:
    """A network sees an angle's cosine, and a dihedral's cosine and sine."""
    if measure.op == "acos":
        return [(measure.args[0].args[0], f"cos {name}")]
    if measure.op == "atan2":
        return [(measure.args[1], f"cos {name}"), (measure.args[0], f"sin {name}")]
    return [(measure, name)]


def particle_functions(count: int, space: int, box: geometry.Box = ()) -> Mapping[str, Function]:
    """Return the functions distance, angle and dihedral, for particles numbered from 1."""

    def on_particles(measure: Callable[..., Expr], arity: int) -> Function:
        def build(*numbers: Expr) -> Expr:
            chosen = {
                n.value for n in numbers if n.op == "const" and n.value in range(1, count + 1)
            }
            if len(chosen) != arity:
                raise ValueError(f"takes {arity} different particle numbers from 1 to {count}")
            return measure(*(geometry.particle(int(n.value) - 1, space) for n in numbers), box=box)

        return Function(build, arity, arity)

    return {
        name: on_particles(measure, arity)
        for arity, (name, measure) in enumerate(MEASURES.items(), 2)
        if name != "dihedral" or space == 3
    }
