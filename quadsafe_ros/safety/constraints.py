"""A team's pairwise rows at one instant, and what can be said of them: γ, Γ and the certificates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quadsafe_ros.safety.checks import Array, Indices, Mask, finite
from quadsafe_ros.safety.maximin import maximin, sparse_maximin
from quadsafe_ros.safety.qp import ACTUATOR, SEPARATION, Solution, solve
from quadsafe_ros.safety.solvers import UNBOUNDED, Polyhedron, polyhedron

_FIRST_ROWS = 12
_DENSE_UP_TO = 256  # variables; the dense solver's memory grows with their square


class Feasibility(NamedTuple):
    """The aggregate margin Γ. The rows can all hold exactly when it is not negative."""

    gamma: float  # inf with no edges; NaN if no solver could compute it
    weights: Array  # (m,) the dual λ: positive on the pairs that hold Γ down
    inputs: Array  # (n, k) admissible inputs that reach Γ


class Certificates(NamedTuple):
    """Sufficient conditions for feasibility, from the room around the nominal input."""

    deficits: Array  # (m,) r_ij
    edges: Mask  # (m,) r_ij < r_w ‖A_ij S‖, so that this edge alone can hold
    team: bool  # full row rank and ‖(A S)† r‖ < r_w, so that all can hold at once


@dataclass(frozen=True)
class Constraints:
    """For each edge e = (i, j): blocks[e, 0]·x_i + blocks[e, 1]·x_j ≥ rhs[e], where x = inputs / scale.

    There are n vehicles and m edges. A vehicle has k inputs: its thrust, or (ν, τ).
    """

    edges: Indices  # (m, 2)
    blocks: Array  # (m, 2, k): B_ij, or A_ij^ext S_ij
    rhs: Array  # (m,): r^rob
    eta: Array  # (m, order): φ_0 and φ_1, or η_0 to η_3
    scale: Array  # (n, k)
    lower: Array  # (n, k)
    upper: Array  # (n, k)
    coupled: Array  # (n, c, k + 1): each vehicle's limits (a, b), as a·x ≥ b; all zero where there is none

    @property
    def effectiveness(self) -> Array:
        """γ_th or γ_ext,S of each edge."""
        return np.sqrt((self.blocks**2).sum(axis=(1, 2)))

    def singular(self, tolerance: float = 1e-9) -> Mask:
        """Whether each edge is in the singular set, where no input reaches its row."""
        return np.asarray(self.effectiveness <= tolerance)

    def slack(self, inputs: ArrayLike) -> Array:
        """By how much each row holds at `inputs`: φ_2 − ρ^(2), or η_4 − ρ^(4)."""
        return self._slack(self.normalize("inputs", inputs))

    def normalize(self, name: str, inputs: ArrayLike) -> Array:
        """`inputs`, one row for each vehicle, as x."""
        shape = self.scale.shape
        shapes = (shape, shape[:1]) if shape[1] == 1 else (shape,)
        return finite(name, inputs, *shapes).reshape(shape) / self.scale

    def _slack(self, x: Array) -> Array:
        return (self.blocks * x[self.edges]).sum(axis=(1, 2)) - self.rhs

    def _dense(self, chosen: Indices, members: Indices) -> tuple[Array, Polyhedron]:
        """The chosen rows over the inputs of `members` (sorted), and those vehicles' admissible set."""
        count, width = len(members), self.scale.shape[1]
        rows = np.zeros((len(chosen), count, width))
        rows[np.arange(len(chosen))[:, None], members.searchsorted(self.edges[chosen])] = self.blocks[chosen]
        coupled = self.coupled[members]
        owner, index = np.nonzero(coupled.any(axis=2))
        limits = np.zeros((len(owner), count, width))
        limits[np.arange(len(owner)), owner] = coupled[owner, index, :width]
        low, high = self.lower[members].ravel(), self.upper[members].ravel()
        admissible = polyhedron(limits.reshape(-1, len(low)), coupled[owner, index, width], low, high)
        return rows.reshape(-1, len(low)), admissible

    def _sparse(self, chosen: Indices, members: Indices) -> tuple[Any, Polyhedron]:
        """As `_dense`, in sparse matrices."""
        from scipy.sparse import csr_matrix

        width = self.scale.shape[1]

        def matrix(blocks: Array, owners: Indices) -> Any:
            row, _, k = np.indices(blocks.shape)
            places = row.ravel(), (width * owners[:, :, None] + k).ravel()
            return csr_matrix((blocks.ravel(), places), (len(blocks), width * len(members)))

        owner, index = np.nonzero(self.coupled[members].any(axis=2))
        limits = self.coupled[members[owner], index]
        lower = np.append(self.lower[members], limits[:, width])
        upper = np.append(self.upper[members], np.full(len(limits), UNBOUNDED))
        admissible = Polyhedron(matrix(limits[:, None, :width], owner[:, None]), lower, upper)
        return matrix(self.blocks[chosen], members.searchsorted(self.edges[chosen])), admissible

    def feasibility(self) -> Feasibility:
        """Γ = max over admissible inputs of the least slack, exactly.

        Few rows ever bind, so the linear program starts from the tightest and takes in those that its
        answer breaks, until there is none.
        """
        x, weights = np.minimum(np.maximum(self.lower, 0.0), self.upper), np.zeros(len(self.rhs))
        if not len(self.rhs):
            return Feasibility(np.inf, weights, x * self.scale)
        chosen = np.argsort(self._slack(x) + np.abs(self.blocks).sum(axis=(1, 2)))[:_FIRST_ROWS]
        while True:
            members = np.bincount(self.edges[chosen].ravel()).nonzero()[0]
            small = len(members) * x.shape[1] <= _DENSE_UP_TO
            rows, admissible = (self._dense if small else self._sparse)(chosen, members)
            best = (maximin if small else sparse_maximin)(rows, self.rhs[chosen], admissible)
            if best is None:
                return Feasibility(np.nan, weights, x * self.scale)
            x[members] = best.x.reshape(len(members), -1)
            if len(chosen) == len(self.rhs):
                break
            slack = self._slack(x)
            slack[chosen] = np.inf
            broken = np.flatnonzero(slack < best.value)
            if not len(broken):
                break
            chosen = np.concatenate((chosen, broken[np.argsort(slack[broken])[: len(chosen)]]))
        weights[chosen] = best.weights
        return Feasibility(best.value, weights, x * self.scale)

    def certificates(self, nominal: ArrayLike) -> Certificates:
        """The paper's two local conditions, with r_w the largest ball around `nominal` that is admissible."""
        x = self.normalize("nominal", nominal)
        deficits = np.maximum(-self._slack(x), 0.0)
        a, b = self.coupled[:, :, :-1], self.coupled[:, :, -1]
        lengths = np.linalg.norm(a, axis=2)
        to_limits = np.full(b.shape, np.inf)
        np.divide((a * x[:, None]).sum(axis=2) - b, lengths, out=to_limits, where=lengths > 0)
        room = np.hstack((x - self.lower, self.upper - x, to_limits)).min(axis=1)
        edges = deficits < room[self.edges].min(axis=1) * self.effectiveness
        rows, _ = self._dense(np.arange(len(deficits)), np.arange(len(x)))
        if not len(rows):
            return Certificates(deficits, edges, bool(room.min() > 0))
        step, _, rank, _ = np.linalg.lstsq(rows, deficits, rcond=1e-12)
        return Certificates(deficits, edges, bool(rank == len(rows) and np.linalg.norm(step) < room.min()))

    def solve(self, x: Array, solver: str, extra: Array | None = None) -> Solution:
        """The QP over all vehicles, around the normalized nominal input `x`.

        `extra` has more rows on single vehicles, each as (vehicle, kind, a, b).
        """
        count, width = x.shape
        low, high = self.lower[self.edges], self.upper[self.edges]
        chosen = np.flatnonzero(
            ~(np.minimum(self.blocks * low, self.blocks * high).sum(axis=(1, 2)) >= self.rhs)
        )
        pairs, admissible = self._dense(chosen, np.arange(count))
        extra = np.zeros((0, width + 3)) if extra is None else extra
        singles = np.zeros((len(extra), count, width))
        singles[np.arange(len(extra)), extra[:, 0].astype(int)] = extra[:, 2:-1]
        rows = np.vstack((admissible.rows, pairs, singles.reshape(-1, x.size)))
        rhs = np.concatenate((admissible.lower[x.size :], self.rhs[chosen], extra[:, -1]))
        kinds = np.concatenate(([ACTUATOR] * len(admissible.rows), [SEPARATION] * len(pairs), extra[:, 1]))
        sizes = np.maximum(np.linalg.norm(rows, axis=1), 1e-6 * np.abs(rhs) + 1e-12)
        region = polyhedron(rows / sizes[:, None], rhs / sizes, self.lower.ravel(), self.upper.ravel())
        return solve(x.ravel(), region, sizes, kinds, solver)
