"""The network's innermost loop: the sums of a run of cells for sixteen outputs, held in registers.

Every output is summed in one fixed order, so the length of a run does not change a bit.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK = 16
"""Channels go in blocks of this many, which lie side by side in memory."""
RUN = 12
"""The cells of a run."""

_UNROLLED = 4  # channels; more make no quicker code, and a slower compilation
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), BLOCK)


def _vector_at(builder: Any, data: Any, offset: int) -> Any:
    return builder.bitcast(builder.gep(data, [_INDEX(offset)]), _VECTOR.as_pointer())


def _sum_cells(
    builder: Any, cells: range, stride: int, source: Any, table: Any, filters: Any, out: Any
) -> None:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{BLOCK}f32")
    totals = {cell: cgutils.alloca_once_value(builder, _VECTOR(None)) for cell in cells}
    with cgutils.for_range(builder, table.nitems) as tap:
        values = builder.gep(source, [builder.load(builder.gep(table.data, [tap.index]))])
        row = builder.gep(filters, [builder.mul(tap.index, _INDEX(BLOCK * BLOCK))])
        with cgutils.for_range(builder, _INDEX(BLOCK // _UNROLLED)) as step:
            channels = builder.mul(step.index, _INDEX(_UNROLLED))
            inputs, weights = (
                builder.gep(values, [channels]),
                builder.gep(row, [builder.mul(channels, _INDEX(BLOCK))]),
            )
            for channel in range(_UNROLLED):
                weight = builder.load(_vector_at(builder, weights, channel * BLOCK), align=4)
                for cell, total in totals.items():
                    value = builder.load(builder.gep(inputs, [_INDEX(cell * stride * BLOCK + channel)]))
                    single = builder.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
                    spread = builder.shuffle_vector(single, single, ir.VectorType(_LANE, BLOCK)(None))
                    builder.store(builder.call(fused, [spread, weight, builder.load(total)]), total)
    for cell, total in totals.items():
        builder.store(builder.load(total), _vector_at(builder, out, cell * BLOCK), align=4)


def _run(stride: int) -> Any:
    @intrinsic
    def run(_: Any, source: Any, at: Any, offsets: Any, weights: Any, first: Any, sums: Any, to: Any) -> Any:
        """``sums[to + 16 cell + o]`` is the sum over taps t and channels c of
        ``source[at + offsets[t] + 16 stride cell + c] * weights[first + 256 t + 16 c + o]``."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            inputs, table, filters, out = (
                context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 2, 3, 5)
            )
            starts = [builder.gep(a.data, [arguments[n]]) for a, n in ((inputs, 1), (filters, 4), (out, 6))]
            # AVX-512 has registers for a whole run's sums, and other processors for half of them.
            length = RUN if "+avx512f" in context.codegen().magic_tuple()[2] else RUN // 2
            for cell in range(0, RUN, length):
                _sum_cells(builder, range(cell, cell + length), stride, starts[0], table, *starts[1:])

        return types.void(source, types.intp, offsets, weights, types.intp, sums, types.intp), generate

    return run


sum_run, sum_every_other = _run(1), _run(2)
