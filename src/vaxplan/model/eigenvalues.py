"""The largest eigenvalue of thousands of small symmetric matrices.

LAPACK takes them one at a time, and is ten times slower than multiplying them all at once.
"""

import numpy as np

from vaxplan.arrays import Floats
from vaxplan.parallel.workers import compiled_loops

_FEW = 48  # matrices, which LAPACK does sooner
_FIRST_SQUARINGS, _MOST_SQUARINGS, _PRODUCTS = 3, 11, 5
# Together these leave an error below 1e-10 of the eigenvalue.
_RANK_ONE = 0.7  # the trace of the square of a power whose own trace is 1
_OVERLAP = 0.05  # of the starting vector with the eigenvector


def leading(matrices: Floats) -> tuple[Floats, Floats]:
    """The largest eigenvalues and their unit vectors. The last axis runs over the matrices."""
    size, _, count = matrices.shape
    if size == 1:
        return matrices[0, 0], np.ones((1, count))
    if count <= _FEW:
        values, vectors = np.linalg.eigh(matrices.transpose(2, 0, 1))
        return values[:, -1], vectors[:, :, -1].T
    if compiled_loops.get():
        from vaxplan.model.power_iteration import proven

        values, vectors = proven((0,) * size, np.ascontiguousarray(matrices))
    else:
        values, vectors = np.zeros(count), np.empty((size, count))
    if len(rest := np.flatnonzero(~(values > 0))) > _FEW:
        some = matrices.take(rest, axis=2)
        vectors[:, rest] = found = _by_squaring(some)
        values[rest] = _dot(_times(some, found), found)
    # Two eigenvalues are nearly equal here, the start was poor, or the greatest is negative.
    unsettled = np.flatnonzero(~(values > 0))
    for start in range(0, len(unsettled), _FEW):
        few = unsettled[start : start + _FEW]
        values[few], vectors[:, few] = leading(matrices[:, :, few])
    return values, vectors


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("ijs,js->is", matrices, vectors))


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("is,is->s", one, other))


def _by_squaring(matrices: Floats) -> Floats:
    """Unit vectors, or zeros where a power does not come to have rank one.

    An eigenvalue's error is the square of its vector's, so single precision does here.
    """
    size, _, count = matrices.shape
    scale = np.sqrt(np.einsum("ijs,ijs->s", matrices, matrices))
    power = np.empty(matrices.shape, dtype=np.float32)
    np.multiply(matrices, 1 / np.maximum(scale, 1e-300), out=power, casting="same_kind")
    vectors, waiting = np.zeros((size, count)), np.arange(count)
    for squarings in range(1, _MOST_SQUARINGS + 1):
        power = np.einsum("ijs,jks->iks", power, power)
        trace = np.einsum("iis->s", power)
        power *= 1 / np.maximum(trace, 1e-30)
        settled = trace > _RANK_ONE
        # Picking matrices out costs as much as a squaring, so wait until most are settled.
        due = squarings >= _FIRST_SQUARINGS and 4 * settled.sum() >= 3 * len(waiting)
        if due or squarings == _MOST_SQUARINGS:
            found = power[-1] + power[:-1].sum(axis=0) / size
            for _ in range(_PRODUCTS - 1):
                found = _times(power, found)
            found *= settled
            if len(waiting) == count:
                vectors[:] = found
            else:
                vectors[:, waiting] = found
            waiting, power = waiting[~settled], power[:, :, ~settled]
            if len(waiting) <= _FEW // 4:
                break
            power = np.ascontiguousarray(power)
    length = np.sqrt(_dot(vectors, vectors))
    return np.asarray(vectors / np.where(length > _OVERLAP, length, np.inf))
