"""Largest eigenvalues that stand clear, as under most contact matrices, by a compiled loop."""

import math

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.compiling import compiled, inner

_BLOCK = 64  # matrices, which stay in the nearest cache
_MOST_ROUNDS = 8
_ERROR = 1e-10  # as a share of the eigenvalue
_ROUNDING = 1e-14


@inner
def _times(rank: tuple[int, ...], block: Floats, source: int, target: int) -> None:
    size = len(rank)
    for s in range(_BLOCK):
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += block[(i * size + j) * _BLOCK + s] * block[source + j * _BLOCK + s]
            block[target + i * _BLOCK + s] = total


@compiled
def proven(rank: tuple[int, ...], matrices: Floats) -> tuple[Floats, Floats]:
    """As `leading`, but with a value of 0 wherever Kato and Temple's bound does not prove it.

    A product removes the small eigenvalues, and a shifted one the second. `rank` has an item for
    each row, so that the compiler knows how many there are.
    """
    size, count = len(rank), matrices.shape[2]
    values, vectors = np.empty(count), np.empty((size, count))
    block = np.zeros((size * size + 3 * size + 2) * _BLOCK)
    vector = size * size * _BLOCK
    turned = vector + size * _BLOCK
    shifted = turned + size * _BLOCK
    squares = shifted + size * _BLOCK
    found = squares + _BLOCK
    for first in range(0, count, _BLOCK):
        width = min(_BLOCK, count - first)
        block[squares:] = 0
        for i in range(size):
            for j in range(size):
                entry = matrices[i, j, first:]
                for s in range(width):
                    block[(i * size + j) * _BLOCK + s] = entry[s]
                    block[squares + s] += entry[s] ** 2
        block[shifted:squares] = 1
        for _ in range(_MOST_ROUNDS):
            _times(rank, block, shifted, vector)
            _times(rank, block, vector, turned)
            waiting = 0
            for s in range(_BLOCK):
                length = along = reach = 0.0
                for i in range(size):
                    own, product = block[vector + i * _BLOCK + s], block[turned + i * _BLOCK + s]
                    length += own**2
                    along += own * product
                    reach += product**2
                value = along / length
                rest = math.sqrt(abs(block[squares + s] - value**2))  # bounds every other one
                clear = value > rest
                residual = reach / length - value**2 * (1 - _ROUNDING)
                sure = clear & (residual < _ERROR * value * (value - rest))
                block[found + s] = value if sure else 0.0
                waiting += (s < width) & (not sure)
                shift, scale = rest if clear else 0.0, 1 / math.sqrt(length)
                for i in range(size):
                    own = block[vector + i * _BLOCK + s] * scale
                    block[vector + i * _BLOCK + s] = own
                    block[shifted + i * _BLOCK + s] = (
                        block[turned + i * _BLOCK + s] * scale - shift * own
                    )
            if not waiting:
                break
        for s in range(width):
            values[first + s] = block[found + s]
        for i in range(size):
            for s in range(width):
                vectors[i, first + s] = block[vector + i * _BLOCK + s]
    return values, vectors
