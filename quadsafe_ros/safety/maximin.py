"""The largest margin that a set of rows can share: max over x of min over k of (a_k x − b_k)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from quadsafe_ros.safety.checks import Array
from quadsafe_ros.safety.solvers import UNBOUNDED, Polyhedron, project

_FAR = 1e4
_GAP = 1e-8


class Maximin(NamedTuple):
    value: float
    x: Array
    weights: Array  # the dual λ: nonnegative, and summing to one


def maximin(rows: Array, rhs: Array, region: Polyhedron) -> Maximin | None:
    """Solve the linear program over a nonempty, bounded `region`. None if no solver can.

    Projecting a point far above the set {(x, t): rows x − t ≥ rhs} finds its top. The answer is kept only
    when the dual bound meets it; otherwise HiGHS takes over.
    """
    size, count = rows.shape[1], len(rows)
    low, high = region.lower[:size], region.upper[:size]
    hard = region.lower[size:]
    scale = _scale(rows, rhs)
    lifted = np.zeros((count + len(hard), size + 1))
    lifted[:count, :size], lifted[:count, size], lifted[count:, :size] = rows / scale, -1.0, region.rows
    floor = np.concatenate((rhs / scale, hard))
    top = Polyhedron(
        lifted,
        np.concatenate((low, (-UNBOUNDED,), floor)),
        np.concatenate((high, np.full(len(lifted) + 1, UNBOUNDED))),
    )
    target = np.append(np.minimum(np.maximum(low, 0.0), high), _FAR - floor[:count].max())
    for _ in range(4):
        answer = project(target, top)
        if answer is None:
            break
        target, duals = answer[0], np.maximum(-answer[1][size + 1 :], 0.0)
        duals /= duals[:count].sum()
        slope = duals @ lifted[:, :size]
        bound = np.maximum(slope * low, slope * high).sum() - duals @ floor
        if bound - target[size] < _GAP:
            return _at(rows, rhs, target[:size], duals[:count])
        target[size] += _FAR
    return sparse_maximin(rows, rhs, region)


def _scale(rows: Any, rhs: Array) -> float:
    return max(float(abs(rows).max()), 1e-3 * abs(float(rhs.max())), 1e-12)


def _at(rows: Any, rhs: Array, x: Array, weights: Array) -> Maximin:
    return Maximin(float((rows @ x - rhs).min()), x, weights)


def sparse_maximin(rows: Any, rhs: Array, region: Polyhedron) -> Maximin | None:
    """As `maximin`, by HiGHS. `rows` and `region.rows` may be sparse, so memory grows only with the rows."""
    from scipy import sparse
    from scipy.optimize import linprog

    (count, size), rows = rows.shape, sparse.csr_matrix(rows)
    scale = _scale(rows, rhs)
    matrix = sparse.bmat([[-rows / scale, np.ones((count, 1))], [-sparse.csr_matrix(region.rows), None]])
    limits = -np.concatenate((rhs / scale, region.lower[size:]))
    low, high = region.lower[:size], region.upper[:size]
    if not all(np.isfinite(part).all() for part in (matrix.data, limits, low)):
        return None
    bounds = [*zip(low, high, strict=True), (None, None)]
    result = linprog(np.append(np.zeros(size), -1.0), matrix, limits, bounds=bounds, method="highs")
    if result.status != 0:
        return None
    weights = np.maximum(-result.ineqlin.marginals[:count], 0.0)
    return _at(rows, rhs, np.clip(result.x[:size], low, high), weights / weights.sum())
