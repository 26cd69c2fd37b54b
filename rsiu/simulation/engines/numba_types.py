"""`inputs` and its streams, as Numba types.

Each is a bare pointer into a table of integers with one row for each input, so a draw costs a bounds check
and a load, with no reference counting.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    models,
    overload_attribute,
    overload_method,
    register_model,
)

from rsiu.kernels.base import kernel, lean_kernel

# Columns of the table. START, ROW, PARAMS and LENGTHEN are addresses; PARAMS leads to one more for each field.
POSITION, WIDTH, START, STRIDE, ROW, PARAMS, READ, LENGTHEN, COLUMNS = range(9)
# Users' cached simulators have the layout compiled in. Raise this whenever it changes.
_LAYOUT = 2
_WORD = ir.IntType(64)


class TapeRanOut(Exception):
    """Ends a compiled replication whose tape could not be lengthened."""


class StreamType(types.Type):
    def __init__(self, shape: tuple[int, ...], integer: bool, params_class: Any, fields: tuple[Any, ...]) -> None:
        self.shape, self.integer, self.params_class, self.fields = shape, integer, params_class, fields
        listed = ", ".join(
            f"{name}:{kind}{list(size)}" for name, (kind, size) in zip(params_class._fields, fields, strict=True)
        )
        super().__init__(
            f"Input{_LAYOUT}({'int' if integer else 'float'}{list(shape)}, {params_class.__name__}({listed}))"
        )


class InputsType(types.Type):
    def __init__(self, streams: dict[str, StreamType]) -> None:
        self.streams = streams
        super().__init__(f"Inputs({', '.join(f'{name}={stream}' for name, stream in streams.items())})")


@register_model(StreamType)
@register_model(InputsType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@infer_getattr
class _InputsAttributes(AttributeTemplate):
    key = InputsType

    def generic_resolve(self, inputs: InputsType, name: str) -> StreamType | None:
        return inputs.streams.get(name)


@lower_getattr_generic(InputsType)
def _stream_of(context: Any, builder: Any, inputs: InputsType, table: Any, name: str) -> Any:
    return builder.gep(table, [_WORD(COLUMNS * list(inputs.streams).index(name))])


def pointer_maker(pointer_type: Any) -> Any:
    """A compiled function from an address to a value of a pointer type."""

    @intrinsic
    def from_address(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer_type))

        return pointer_type(types.int64), generate

    return from_address


floats_at = pointer_maker(types.CPointer(types.float64))
integers_at = pointer_maker(types.CPointer(types.int64))


@intrinsic
def _cells(typing_context: Any, stream: Any) -> Any:
    return types.CPointer(types.int64)(stream), lambda context, builder, signature, arguments: arguments[0]


@intrinsic
def _load_params(typing_context: Any, stream: Any) -> Any:
    members = [
        types.Array(getattr(types, kind), len(shape), "C", readonly=True) if shape else getattr(types, kind)
        for kind, shape in stream.fields
    ]
    params_type = types.BaseTuple.from_types(members, stream.params_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = builder.inttoptr(builder.load(builder.gep(arguments[0], [_WORD(PARAMS)])), _WORD.as_pointer())
        values = []
        for position, (member, (kind, shape)) in enumerate(zip(members, stream.fields, strict=True)):
            address = builder.load(builder.gep(addresses, [_WORD(position)]))
            data = builder.inttoptr(address, context.get_value_type(getattr(types, kind)).as_pointer())
            if shape:
                array = context.make_array(member)(context, builder)
                sizes, strides = ([_WORD(n) for n in axes] for axes in (shape, np.empty(shape).strides))
                context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=8, meminfo=None)
            values.append(array._getvalue() if shape else builder.load(data))
        return context.make_tuple(builder, params_type, values)

    return params_type(stream), generate


@overload_attribute(StreamType, "params")
def _params(stream: Any) -> Any:
    def read(stream: Any) -> Any:
        _cells(stream)[READ] = 1
        return _load_params(stream)

    return read


@intrinsic
def _lengthened(typing_context: Any, stream: Any) -> Any:
    """Ask the engine for more variates. Unwinding instead would leak every array that the simulator holds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.load(builder.gep(arguments[0], [_WORD(LENGTHEN)]))
        function = builder.inttoptr(address, ir.FunctionType(_WORD, [_WORD]).as_pointer())
        return builder.call(function, [builder.ptrtoint(arguments[0], _WORD)])

    return types.int64(stream), generate


@numba.extending.register_jitable
def _advance(stream: Any, count: int) -> int:
    cells = _cells(stream)
    start = cells[POSITION]
    cells[POSITION] = start + count
    if start + count > cells[WIDTH] and not _lengthened(stream):
        raise TapeRanOut
    return start


@overload_method(StreamType, "draw")
def _draw(stream: Any, size: Any = None) -> Any:
    shape, kind = stream.shape, np.int64 if stream.integer else np.float64
    length = int(np.prod(shape))

    def scalar(stream: Any, size: Any = None) -> Any:
        start = _advance(stream, 1)
        return kind(floats_at(_cells(stream)[ROW])[start])

    def vector(stream: Any, size: Any = None) -> Any:
        return stream.draw(1)[0]

    def array(stream: Any, size: Any = None) -> Any:
        if size < 0:
            raise ValueError("draw(n) needs an n of 0 or more.")
        count = np.int64(size)
        start = _advance(stream, count) * length
        tape = floats_at(_cells(stream)[ROW])
        out = np.empty(count * length, kind)
        for cell in range(len(out)):
            out[cell] = tape[start + cell]
        return out.reshape((count,) + shape)  # noqa: RUF005 (Numba can't unpack into a tuple)

    if size is None or isinstance(size, types.NoneType | types.Omitted):
        return vector if shape else scalar
    return array if isinstance(size, types.Integer) else None


GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")


@intrinsic
def _store_generator(typing_context: Any, rng: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, rng, arguments[0])  # for good: the copy outlives this call
        builder.store(arguments[0], builder.inttoptr(arguments[1], arguments[0].type.as_pointer()))

    return types.none(rng, types.int64), generate


@intrinsic
def generator_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rng = builder.load(builder.inttoptr(arguments[0], context.get_value_type(GENERATOR).as_pointer()))
        context.nrt.incref(builder, GENERATOR, rng)
        return rng

    return GENERATOR(types.int64), generate


def stored_generator(rng: Any) -> Any:
    """Numba's own form of a Generator, for `generator_at`. Making that form anew costs more than a short call."""
    words = np.zeros(64, np.int64)
    _store_at(rng, words.ctypes.data)
    return words


@kernel
def _store_at(rng: Any, address: int) -> None:
    _store_generator(rng, address)


@lean_kernel(brief=True)
def addresses_of(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, out: Any) -> None:
    """Far quicker than asking each array in Python."""
    out[0], out[1], out[2] = a.ctypes.data, b.ctypes.data, c.ctypes.data
    out[3], out[4], out[5] = d.ctypes.data, e.ctypes.data, f.ctypes.data
