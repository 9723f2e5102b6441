"""Compiled products of small weights with many columns, for long fits on a CPU.

BLAS copies both factors before it multiplies, which at these sizes takes a third of its time.
These loops read them where they lie, and keep a tile of the result in registers. They round
differently from BLAS, and take a few seconds to compile.
"""

from typing import Any

import numba
import numpy as np
from torch import Tensor

from relerr.core.arrays import Array
from relerr.estimators.neural.vectors import LANES, load, multiply_add, repeated, store

FEWEST_COLUMNS = 3 * LANES  # the width of a tile
_ZERO = np.float32(0)


def apply_to_columns(weights: Tensor, columns: Tensor, out: Tensor) -> Tensor:
    """`weights @ columns` into `out`. One matrix of `columns` may serve the whole batch."""
    assert columns.is_contiguous() and out.is_contiguous() and out.shape[2] >= FEWEST_COLUMNS
    _apply(weights.contiguous().numpy(), columns.numpy(), out.numpy())
    return out


def sum_over_columns(left: Tensor, right: Tensor, out: Tensor) -> None:
    """`left @ right.mT` into `out`. One matrix of `right` may serve the whole batch."""
    out.numpy()[...] = _sum(left.contiguous().numpy(), right.contiguous().numpy())


@numba.njit(nogil=True)
def _apply(weights: Array, columns: Array, out: Array) -> None:
    """In tiles of four rows and three vectors. The last tiles overlap those before them."""
    networks, rows, count = out.shape
    zero = repeated(_ZERO)
    for network in range(networks):
        own, inputs, product = weights[network], columns[network % len(columns)], out[network]
        for start in range(0, count, FEWEST_COLUMNS):
            j = min(start, count - FEWEST_COLUMNS)
            for i0 in range(0, rows, 4):
                i1, i2, i3 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1), min(i0 + 3, rows - 1)
                sum0 = sum1 = sum2 = sum3 = (zero, zero, zero)
                for k in range(len(inputs)):
                    values = _load_three(inputs, k, j)
                    sum0 = _add_multiple(sum0, own[i0, k], values)
                    sum1 = _add_multiple(sum1, own[i1, k], values)
                    sum2 = _add_multiple(sum2, own[i2, k], values)
                    sum3 = _add_multiple(sum3, own[i3, k], values)
                _store_three(product, i0, j, sum0)
                _store_three(product, i1, j, sum1)
                _store_three(product, i2, j, sum2)
                _store_three(product, i3, j, sum3)


@numba.njit
def _load_three(matrix: Array, row: int, column: int) -> Any:
    return (
        load(matrix, row, column),
        load(matrix, row, column + LANES),
        load(matrix, row, column + 2 * LANES),
    )


@numba.njit
def _add_multiple(sums: Any, weight: float, values: Any) -> Any:
    weights = repeated(weight)
    return (
        multiply_add(weights, values[0], sums[0]),
        multiply_add(weights, values[1], sums[1]),
        multiply_add(weights, values[2], sums[2]),
    )


@numba.njit
def _store_three(matrix: Array, row: int, column: int, vectors: Any) -> None:
    for place in range(3):
        store(matrix, row, column + place * LANES, vectors[place])


@numba.njit(fastmath={"contract", "reassoc"}, nogil=True)
def _sum(left: Array, right: Array) -> Array:
    """Three rows of each factor meet at a time, so every number that is read serves three sums."""
    networks, rows, count = left.shape
    others = right.shape[1]
    out = np.empty((networks, rows, others), dtype=np.float32)
    for network in range(networks):
        own, other, product = left[network], right[network % len(right)], out[network]
        for i0 in range(0, rows, 3):
            i1, i2 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1)
            for k0 in range(0, others, 3):
                k1, k2 = min(k0 + 1, others - 1), min(k0 + 2, others - 1)
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = _ZERO
                for j in range(count):
                    a0, a1, a2 = own[i0, j], own[i1, j], own[i2, j]
                    b0, b1, b2 = other[k0, j], other[k1, j], other[k2, j]
                    s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                    s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                    s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
                product[i0, k0], product[i0, k1], product[i0, k2] = s00, s01, s02
                product[i1, k0], product[i1, k1], product[i1, k2] = s10, s11, s12
                product[i2, k0], product[i2, k1], product[i2, k2] = s20, s21, s22
    return out
