"""The inner loops, compiled by numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

N_NEIGHBOURS = 18
# Vectors on a graph travel in C-ordered float32 blocks of this many columns: one SIMD register a node.
WIDTH = 8


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk if there is anywhere to write it."""
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # A read-only install and home.
        return numba.njit(error_model="numpy")(function)


@intrinsic
def _sum_differences(_typing: Any, neighbours: Any, block: Any, node: Any, out: Any) -> Any:
    """`out[node] = (block[node] - block[neighbours[node]]).sum(0)`, a whole row an instruction.

    Numba leaves loops this short unvectorised, which is several times slower.
    """
    rows = numba.float32[:, ::1]
    if (neighbours, block, out) != (numba.int32[:, ::1], rows, rows):
        return None

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        table, source, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1, 3)
        )
        row_type, index = ir.VectorType(ir.FloatType(), WIDTH), arguments[2]
        source, target = (builder.bitcast(data, row_type.as_pointer()) for data in (source, target))
        slots = builder.gep(table, [builder.mul(index, index.type(N_NEIGHBOURS))])
        centre = builder.load(builder.gep(source, [index]), align=4)
        total = row_type([0.0] * WIDTH)
        for slot in range(N_NEIGHBOURS):
            other = builder.load(builder.gep(slots, [index.type(slot)]))
            row = builder.load(builder.gep(source, [other]), align=4)
            total = builder.fadd(total, builder.fsub(centre, row))
        builder.store(total, builder.gep(target, [index]), align=4)

    return numba.void(neighbours, block, numba.intp, out), generate


@compiled
def apply_laplacian(neighbours: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    """`out = (D - W) block`, summed as differences: smooth vectors would otherwise cancel in float32."""
    assert block.shape == out.shape == (len(neighbours), WIDTH)
    for node in range(len(neighbours)):
        _sum_differences(neighbours, block, node, out)  # type: ignore[call-arg]


@compiled
def chebyshev_step(
    product: np.ndarray, degree: np.ndarray, block: np.ndarray, step: np.ndarray, keep: float, gain: float
) -> None:
    """In place: `step = keep * step - gain * product / degree`, then `block += step`."""
    for node in range(len(degree)):
        scale = np.float32(gain) / degree[node]
        for lane in range(WIDTH):
            change = np.float32(keep) * step[node, lane] - scale * product[node, lane]
            step[node, lane] = change
            block[node, lane] += change


@compiled
def list_neighbours(index: np.ndarray, places: np.ndarray, strides: np.ndarray, out: np.ndarray) -> None:
    """Look each node's neighbours up in a padded, flattened volume of node numbers (-1: no node)."""
    for node in range(len(places)):
        for slot in range(N_NEIGHBOURS):
            other = index[places[node] + strides[slot]]
            out[node, slot] = node if other < 0 else other


@compiled
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@compiled
def join_pieces(neighbours: np.ndarray, cube: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """A representative node for each node's piece: what hangs together inside one cube.

    `strong` has a bit for each slot. Weak edges join too, but never two pieces that both have strong ones.
    """
    parent = np.arange(len(cube))
    solid = strong != 0
    for weak_too in range(2):
        for node in range(len(cube)):
            for slot in range(N_NEIGHBOURS // 2):
                other = np.int64(neighbours[node, slot])
                if cube[other] != cube[node] or (strong[node] >> slot & 1) == weak_too:
                    continue
                first, second = _root(parent, node), _root(parent, other)
                if not (weak_too and solid[first] and solid[second]):
                    parent[first] = second
                    solid[second] |= solid[first]
    for node in range(len(cube)):
        parent[node] = _root(parent, node)
    return parent


@compiled
def add_update(update: np.ndarray, places: np.ndarray, panel: np.ndarray, rest: np.ndarray) -> None:
    """Add a child's lower triangle to a front, held as its pivot columns and the rest. `places` ascends."""
    n_pivots = panel.shape[1]
    for column in range(len(places)):
        if places[column] < n_pivots:
            for row in range(column, len(places)):
                panel[places[row], places[column]] += update[row, column]
        else:
            for row in range(column, len(places)):
                rest[places[row] - n_pivots, places[column] - n_pivots] += update[row, column]
