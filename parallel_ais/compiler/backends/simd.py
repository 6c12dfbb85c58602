"""Python's operators do arithmetic on LLVM values here, and a `Routine` is built of it.

Vectors run across walkers. They are explicit, so speed does not hang on a loop vectoriser.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from parallel_ais.arrays import Array
from parallel_ais.compiler.cache import machine_code
from parallel_ais.compiler.wide_vectors import LINE, aligned_zeros

F32, F64, I32, I64 = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_SUFFIX = {str(F32): "f32", str(F64): "f64"}
_ROUGHLY = "afn", "arcp", "contract"
_ELEMENT = {"float32": F32, "float64": F64, "int64": I64, "uint32": I32}
SIGNATURE = ir.FunctionType(I32, [F64.as_pointer()] * 3 + [I64])


class Value:
    """It stands for a scalar or a vector in the function that is being built."""

    def __init__(self, builder: ir.IRBuilder, raw: Any) -> None:
        self.builder, self.raw = builder, raw
        self.lanes = raw.type.count if isinstance(raw.type, ir.VectorType) else 0
        self.element = raw.type.element if self.lanes else raw.type

    def like(self, other: Value | float) -> Value:
        """Return the other operand, spread over this value's lanes."""
        if not isinstance(other, Value):
            number = int(other) if self.element == I64 else float(other)
            scalar = ir.Constant(self.element, number)
            spread = ir.Constant(self.raw.type, [scalar] * self.lanes) if self.lanes else scalar
            return Value(self.builder, spread)
        return other.spread(self.lanes) if self.lanes and not other.lanes else other

    def spread(self, lanes: int) -> Value:
        empty = ir.Constant(ir.VectorType(self.element, lanes), ir.Undefined)
        first = self.builder.insert_element(empty, self.raw, I32(0))
        mask = ir.Constant(ir.VectorType(I32, lanes), None)
        return Value(self.builder, self.builder.shuffle_vector(first, empty, mask))

    def instruction(self, name: str, other: Value | float, **options: Any) -> Value:
        emit = getattr(self.builder, name)
        return Value(self.builder, emit(self.raw, self.like(other).raw, **options))

    def _arithmetic(self, name: str, other: Value | float) -> Value:
        if self.element == I64:
            return self.instruction(name, other)
        return self.instruction("f" + name, other, flags=("contract",))

    def __add__(self, other: Value | float) -> Value:
        return self._arithmetic("add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._arithmetic("sub", other)

    def __mul__(self, other: Value | float) -> Value:
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._arithmetic("div", other)

    def __and__(self, other: Value | int) -> Value:
        return self.instruction("and_", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Value:
        return self.like(other) / self

    def select(
        self, test: str, bound: Value | float, then: Value | float, otherwise: Value | float
    ) -> Value:
        """Take `then` where `self <test> bound` holds, else `otherwise`. NaN fails every test."""
        compare = self.builder.icmp_signed if self.element == I64 else self.builder.fcmp_ordered
        holds = compare(test, self.raw, self.like(bound).raw)
        chosen = self.builder.select(holds, self.like(then).raw, self.like(otherwise).raw)
        return Value(self.builder, chosen)

    def lowest_bit(self) -> Value:
        """Return the place of the lowest set bit in each lane. No lane's integer may be 0."""
        below = ((self - 1) & self.instruction("xor", -1)).raw
        count = _declare(self.builder, f"llvm.ctpop.v{self.lanes}i64", self.raw.type, 1)
        return Value(self.builder, self.builder.call(count, [below]))

    def sum(self) -> Value:
        """Add up the lanes in a fixed order. Their number must be a power of two."""
        if self.lanes == 1:
            return Value(self.builder, self.builder.extract_element(self.raw, I32(0)))
        half = self.lanes // 2
        masks = (ir.VectorType(I32, half)(list(range(at, at + half))) for at in (0, half))
        low, high = (self.builder.shuffle_vector(self.raw, self.raw, mask) for mask in masks)
        return (Value(self.builder, low) + Value(self.builder, high)).sum()

    def cast(self, instruction: str, element: Any) -> Value:
        target = ir.VectorType(element, self.lanes) if self.lanes else element
        return Value(self.builder, getattr(self.builder, instruction)(self.raw, target))

    def intrinsic(self, name: str, flags: Sequence[str] = ()) -> Value:
        suffix = (f"v{self.lanes}" if self.lanes else "") + _SUFFIX[str(self.element)]
        function = _declare(self.builder, f"llvm.{name}.{suffix}", self.raw.type, 1)
        return Value(self.builder, self.builder.call(function, [self.raw], fastmath=flags))

    def inverse_root(self) -> Value:
        """Return 1/sqrt of a finite, positive number. In float32 the CPU's estimate and a Newton
        step are good to a few units in the last place, and several times faster than a division."""
        return self.like(1.0).instruction("fdiv", self.intrinsic("sqrt", _ROUGHLY), flags=_ROUGHLY)

    def libm(self, name: str, *others: Value) -> Value:
        """Call the C library lane by lane, for functions that have no vector form here."""
        builder, result = self.builder, self.raw
        function = _declare(builder, name, F64, 1 + len(others))
        for lane in map(I32, range(self.lanes)):
            args = [builder.extract_element(value.raw, lane) for value in (self, *others)]
            result = builder.insert_element(result, builder.call(function, args), lane)
        return Value(builder, result)


def transposed(rows: Sequence[Value]) -> list[Value]:
    """Lane j of vector i becomes lane i of vector j."""
    builder, columns = rows[0].builder, []
    for lane in range(rows[0].lanes):
        column = ir.Constant(ir.VectorType(rows[0].element, len(rows)), ir.Undefined)
        for place, row in enumerate(rows):
            entry = builder.extract_element(row.raw, I32(lane))
            column = builder.insert_element(column, entry, I32(place))
        columns.append(Value(builder, column))
    return columns


def _declare(builder: ir.IRBuilder, name: str, kind: Any, arity: int) -> Any:
    known = builder.module.globals.get(name)
    return known or ir.Function(builder.module, ir.FunctionType(kind, [kind] * arity), name)


class Memory:
    """It is a typed pointer, which is indexed by element."""

    def __init__(self, builder: ir.IRBuilder, pointer: Any, element: Any) -> None:
        self.builder, self.pointer, self.element = builder, pointer, element

    def _at(self, index: Value | int, kind: Any) -> Any:
        offset = index.raw if isinstance(index, Value) else I64(index)
        return self.builder.bitcast(self.builder.gep(self.pointer, [offset]), kind.as_pointer())

    def holding(self, element: Any) -> Memory:
        """Return the same memory, read as another type."""
        return Memory(self.builder, self._at(0, element), element)

    def address(self, index: Value | int) -> Value:
        return Value(self.builder, self.builder.ptrtoint(self._at(index, self.element), I64))

    def load(self, index: Value | int, lanes: int = 0) -> Value:
        kind = ir.VectorType(self.element, lanes) if lanes else self.element
        return Value(self.builder, self.builder.load(self._at(index, kind), align=4))

    def gather(self, start: Value | int, offsets: Value) -> Value:
        """Load one float64 for each lane, from `start` plus that lane's offset."""
        builder, lanes = self.builder, offsets.lanes
        base = Value(builder, builder.ptrtoint(self._at(start, F64), I64))
        pointers = (offsets * 8 + base).cast("inttoptr", F64.as_pointer()).raw
        kind, everyone = ir.VectorType(F64, lanes), ir.VectorType(ir.IntType(1), lanes)([1] * lanes)
        arguments = [pointers, I32(8), everyone, ir.Constant(kind, None)]
        name = f"llvm.masked.gather.v{lanes}f64.v{lanes}p0"
        signature = ir.FunctionType(kind, [argument.type for argument in arguments])
        function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
        return Value(builder, builder.call(function, arguments))

    def store(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.raw, self._at(index, value.raw.type), align=4)

    def add(self, index: Value | int, value: Value) -> None:
        self.store(index, self.load(index, value.lanes) + value)

    def subtract(self, index: Value | int, value: Value) -> None:
        self.store(index, self.load(index, value.lanes) - value)


class Routine:
    """It builds a function `int f(double *x, double *value, double *gradient, int64 n)`."""

    def __init__(self) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, SIGNATURE, machine_code.ENTRY)
        # Tuning for some CPUs reorders long formulas, which doubles the time to compile them and
        # gains nothing. llvmlite's own `add` knows only the attributes that have no value.
        set.add(function.attributes, '"tune-cpu"="generic"')
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.x, self.value, self.gradient = (
            Memory(self.builder, pointer, F64) for pointer in function.args[:3]
        )
        self.count = Value(self.builder, function.args[3])
        self._kept: list[Any] = []
        self._symbols: dict[int, Any] = {}

    def constant(self, number: float, element: Any, lanes: int) -> Value:
        return Value(self.builder, ir.Constant(ir.VectorType(element, lanes), None)).like(number)

    def integer(self, number: int) -> Value:
        return Value(self.builder, I64(number))

    def vector(self, numbers: Sequence[float], element: Any) -> Value:
        return Value(
            self.builder,
            ir.VectorType(element, len(numbers))(
                list(map(int if element == I64 else float, numbers))
            ),
        )

    def scratch(self, size: int, dtype: Any) -> Memory:
        """Return zeroed working memory, with some to spare for a last vector that overhangs."""
        return self.array(aligned_zeros((size + LINE,), dtype))

    def array(self, array: Array) -> Memory:
        """Refer to an array: later writes to it reach the compiled code. LLVM takes arrays that
        start at different addresses not to overlap, which matters if the code writes to one."""
        self._kept.append(array)
        address, element = array.ctypes.data, _ELEMENT[array.dtype.name]
        if address not in self._symbols:
            bytes_, name = ir.ArrayType(ir.IntType(8), 0), f"array{len(self._symbols)}"
            self._symbols[address] = ir.GlobalVariable(self.module, bytes_, name)
        return Memory(self.builder, self._symbols[address].bitcast(element.as_pointer()), element)

    def register(self, initial: Value) -> Memory:
        """Return a mutable variable, which is read with `load(0, lanes)`."""
        with self.builder.goto_entry_block():
            slot = self.builder.alloca(initial.raw.type)
        memory = Memory(self.builder, slot, initial.element)
        memory.store(0, initial)
        return memory

    def keep(self, anything: object) -> None:
        """Keep an object alive for as long as the code, which knows only its address."""
        self._kept.append(anything)

    @contextmanager
    def loop(self, stop: Value | int, step: int = 1) -> Iterator[Value]:
        builder = self.builder
        before = builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        phi = builder.phi(I64)
        phi.add_incoming(I64(0), before)
        index = Value(builder, phi)
        builder.cbranch(builder.icmp_signed("<", phi, index.like(stop).raw), body, after)
        builder.position_at_end(body)
        yield index
        phi.add_incoming((index + step).raw, builder.block)
        builder.branch(head)
        builder.position_at_end(after)

    @contextmanager
    def until_zero(self, counter: Memory) -> Iterator[None]:
        """Run the body, and again for as long as it leaves an integer register above 0."""
        body, after = (self.builder.append_basic_block() for _ in range(2))
        self.builder.branch(body)
        self.builder.position_at_end(body)
        yield
        more = self.builder.icmp_signed(">", counter.load(0).raw, I64(0))
        self.builder.cbranch(more, body, after)
        self.builder.position_at_end(after)

    def finish(self) -> int:
        """Compile for this CPU and return the address, valid while this object lives."""
        self.builder.ret(I32(0))
        names = {symbol.name: address for address, symbol in self._symbols.items()}
        address, engine = machine_code.load(str(self.module), names)
        self._kept.append(engine)
        return address

    def assembly(self) -> str:
        return machine_code.assembly(str(self.module))
