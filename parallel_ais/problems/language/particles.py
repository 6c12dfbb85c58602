"""The functions of particle numbers that a formula may use."""

from collections.abc import Callable, Mapping

from parallel_ais.compiler.graphs.expression import Expr, node, where
from parallel_ais.problems import geometry
from parallel_ais.problems.language.functions import Function


def particle_functions(count: int, space: int, box: geometry.Box = ()) -> Mapping[str, Function]:
    """distance, angle and dihedral, of particles numbered from 1."""

    def on_particles(measure: Callable[..., Expr], arity: int) -> Function:
        def build(*numbers: Expr) -> Expr:
            chosen = {
                n.value for n in numbers if n.op == "const" and n.value in range(1, count + 1)
            }
            if len(chosen) != arity:
                raise ValueError(f"takes {arity} different particle numbers from 1 to {count}")
            return measure(*(geometry.particle(int(n.value) - 1, space) for n in numbers), box=box)

        return Function(build, arity, arity)

    def dihedral(*positions: geometry.Vector, box: geometry.Box) -> Expr:
        a, b, c, d = positions
        cosine, sine = geometry.dihedral_cosine_sine(a, b, c, d, box=box)
        return node("atan2", sine, cosine)

    def angle(*positions: geometry.Vector, box: geometry.Box) -> Expr:
        a, vertex, b = positions
        cosine = geometry.angle_cosine(a, vertex, b, box=box)  # Rounding can take it past +-1.
        return node("acos", where(cosine, 1.0, 1.0, where(cosine, -1.0, cosine, -1.0)))

    functions = {"distance": on_particles(geometry.distance, 2), "angle": on_particles(angle, 3)}
    return functions | ({"dihedral": on_particles(dihedral, 4)} if space == 3 else {})
