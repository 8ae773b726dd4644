"""A finite element model of a laterally loaded pile, solved for many load cases and soils at once.

Euler-Bernoulli elements, each on one nonlinear spring at its middle. Units are kN and m.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from ..core.answers import ModelError
from ..core.common import Array

LINEAR_UNTIL = 0.1  # deflection / y50 below which the p-y curve is a straight line
PLASTIC_FROM = 8  # the deflection / y50 at which the curve reaches its cap
_TRACE = 1e-3  # of the secant, as a tangent beyond the cap. It keeps the matrix regular, and moves no solution
_BATCH = 200  # cases that are solved together, whose arrays fit into the processor's cache
_MOST_STEPS, _MOST_HALVINGS = 200, 40  # of Newton's method, which usually takes six, and of one step's length
_SETTLED = 1e-11  # the energy that a further step would release, as a share of the soil's
_OVERSHOOT = 1.3  # a step may end where the energy rises at up to 0.3 times the rate at which it first fell


@dataclass(frozen=True, eq=False)
class PileResponse:
    """Deflection and moment at the nodes, and the soil's reaction (kN/m) on each element; one row per case."""

    deflection: Array
    moment: Array
    reaction: Array


def _matlock(ratio: Array) -> tuple[Array, Array]:
    """The secant and tangent slopes of p / pu = 0.5 (y / y50)^(1/3), which is capped at 1."""
    size = np.maximum(np.abs(ratio), LINEAR_UNTIL)
    secant = np.minimum(0.5 * np.cbrt(size), 1) / size
    return secant, secant * np.where(size > PLASTIC_FROM, _TRACE, np.where(size > LINEAR_UNTIL, 1 / 3, 1))


class Pile:
    """A pile with free ends, loaded horizontally at ``load_height`` above its head."""

    def __init__(self, length: float, bending_stiffness: float, elements: int, load_height: float, y50: float) -> None:
        self.nodes = np.linspace(0, length, elements + 1)
        self.midpoints = (self.nodes[1:] + self.nodes[:-1]) / 2
        self.load_height, self.y50 = load_height, y50
        self._h = h = length / elements
        # The unknowns are each node's deflection and its slope times h.
        self._beam = (
            bending_stiffness / h**3 * np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
        )
        self._shape = np.array([1 / 2, 1 / 8, 1 / 2, -1 / 8])  # the Hermite functions at the middle
        self._element_dofs = [slice(a, a + 2 * elements, 2) for a in range(4)]

    def capacity(self, resistance: Array) -> Array:
        """The largest load that the soil can carry: the least over all pivots of a rigid rotation."""
        levers = np.abs(self.midpoints[:, None] - self.midpoints)
        return (self._h * resistance @ levers / (self.load_height + self.midpoints)).min(axis=1)

    def solve(self, load: Array, resistance: Array) -> PileResponse:
        """Equilibrium under loads (n,) below capacity, for ultimate soil resistances (n, elements)."""
        if (beyond := np.abs(load) >= self.capacity(resistance)).any():
            raise ValueError(f"The soil cannot carry the load of {load[beyond][0]:g} kN")
        dofs = np.empty((len(load), 2 * len(self.nodes)))
        for start in range(0, len(load), _BATCH):
            rows = slice(start, start + _BATCH)
            dofs[rows] = self._newton(load[rows], resistance[rows])
        local = self._local(dofs)
        reaction = self._reaction(np.tensordot(self._shape, local, 1), resistance)
        ends = self._end_forces(local, reaction)
        return PileResponse(dofs[:, ::2], np.column_stack([-ends[1], ends[3][:, -1]]) * self._h, reaction)

    def _local(self, dofs: Array) -> Array:
        return np.array([dofs[:, own] for own in self._element_dofs])

    def _reaction(self, y: Array, resistance: Array) -> Array:
        return resistance * _matlock(y / self.y50)[0] * y / self.y50

    def _end_forces(self, local: Array, reaction: Array) -> Array:
        # The slopes against the chord: leaving out the rigid motion avoids a loss of digits.
        bending = local[1::2] - (local[2] - local[0])
        return np.tensordot(self._beam[:, 1::2], bending, 1) + self._shape[:, None, None] * (self._h * reaction)

    def _newton(self, load: Array, resistance: Array) -> Array:
        """Newton's method with a line search on the potential energy, which is convex."""
        dofs, active = np.zeros((len(load), 2 * len(self.nodes))), np.arange(len(load))
        for _ in range(_MOST_STEPS):
            force, soil, local = load[active], resistance[active], self._local(dofs[active])
            y = np.tensordot(self._shape, local, 1)
            secant, tangent = _matlock(y / self.y50)
            reaction, springs = soil * secant * y / self.y50, soil * tangent * (self._h / self.y50)
            residual = np.zeros((len(active), dofs.shape[1]))
            residual[:, 0], residual[:, 1] = force, -force * self.load_height / self._h
            bands = np.zeros((*residual.shape, 4))
            for a, (own, ends) in enumerate(zip(self._element_dofs, self._end_forces(local, reaction), strict=True)):
                residual[:, own] -= ends
                for b in range(a, 4):
                    bands[:, own, b - a] += self._beam[a, b] + self._shape[a] * self._shape[b] * springs
            # The cases do not touch, so together they form one long banded system.
            step = solveh_banded(bands.reshape(-1, 4).T, residual.ravel(), True, lower=True, check_finite=False)
            step = step.reshape(residual.shape)
            dy, descent = np.tensordot(self._shape, self._local(step), 1), (step * residual).sum(axis=1)
            bending = descent - (springs * dy**2).sum(axis=1)
            done = descent <= _SETTLED * self._h * (reaction * y).sum(axis=1)
            length, rows = np.ones(len(active)), np.flatnonzero(~done)
            for _ in range(_MOST_HALVINGS):  # shorten steps that overshoot the minimum by much
                change = self._reaction(y[rows] + length[rows, None] * dy[rows], soil[rows]) - reaction[rows]
                rise = length[rows] * bending[rows] + self._h * (change * dy[rows]).sum(axis=1)
                rows = rows[rise > _OVERSHOOT * descent[rows]]
                if not len(rows):
                    break
                length[rows] /= 2
            dofs[active] += length[:, None] * step
            active = active[~done]
            if not len(active):
                return dofs
        raise ModelError(f"The pile's equilibrium did not converge for a load of {load[active[0]]:g} kN")
