"""A finite element model of a laterally loaded pile, solved for many load cases and soils at once.

The pile is made of Euler-Bernoulli beam elements. Each rests on one nonlinear spring at its middle, which follows the
p-y curve of Matlock (1970). Units are kN and m.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from ..basics.common import Array
from ..core.answers import ModelError

# Below this ratio of the deflection to y50, the p-y curve is a straight line, so that its slope stays finite.
LINEAR_UNTIL = 0.1
# At this ratio of the deflection to y50, the p-y curve reaches the soil's ultimate resistance.
PLASTIC_FROM = 8
# A plastic spring keeps this share of its secant stiffness as its tangent. That keeps the matrix regular, and it does
# not move the solution.
_PLASTIC_TANGENT = 1e-3
# So many cases are solved together. Their arrays fit into the processor's cache.
_BATCH_SIZE = 200
# Newton's method usually takes six steps, so these two limits only end a case that cannot converge.
_MAX_STEPS = 200
_MAX_HALVINGS = 40
# A case has converged when a further step would release less than this share of the soil's energy.
_ENERGY_TOLERANCE = 1e-11
# A step may end where the energy rises at up to 0.3 times the rate at which it first fell.
_MAX_OVERSHOOT = 1.3


@dataclass(frozen=True, eq=False)
class PileResponse:
    """The deflection and the moment at each node, and the soil's reaction (kN/m) on each element; a row per case."""

    deflection: Array
    moment: Array
    reaction: Array


def _matlock(ratio: Array) -> tuple[Array, Array]:
    """Return the secant and the tangent slope of p / pu = min(0.5 (y / y50)^(1/3), 1), at ``ratio`` = y / y50."""
    size = np.maximum(np.abs(ratio), LINEAR_UNTIL)
    secant = np.minimum(0.5 * np.cbrt(size), 1) / size
    tangent_share = np.where(size > PLASTIC_FROM, _PLASTIC_TANGENT, np.where(size > LINEAR_UNTIL, 1 / 3, 1))
    return secant, secant * tangent_share


class Pile:
    """A pile with free ends, loaded horizontally at ``load_height`` above its head.

    ``y50`` is the deflection at which the soil gives half of its ultimate resistance.
    """

    def __init__(self, length: float, bending_stiffness: float, elements: int, load_height: float, y50: float) -> None:
        self.nodes = np.linspace(0, length, elements + 1)
        self.midpoints = (self.nodes[1:] + self.nodes[:-1]) / 2
        self.load_height, self.y50 = load_height, y50
        self._h = h = length / elements
        # This is the stiffness matrix of an element. The unknowns are each node's deflection and its slope times h.
        self._beam = (
            bending_stiffness / h**3 * np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
        )
        # These are the values of the four Hermite shape functions at the middle of an element.
        self._shape = np.array([1 / 2, 1 / 8, 1 / 2, -1 / 8])
        # Each slice picks one of the four unknowns from every element.
        self._element_dofs = [slice(first, first + 2 * elements, 2) for first in range(4)]

    def capacity(self, resistance: Array) -> Array:
        """Return the largest load that the soil can carry, which is the least over all pivots of a rigid rotation."""
        levers = np.abs(self.midpoints[:, None] - self.midpoints)
        return (self._h * resistance @ levers / (self.load_height + self.midpoints)).min(axis=1)

    def solve(self, load: Array, resistance: Array) -> PileResponse:
        """Find the equilibrium under loads of shape (n,), for ultimate soil resistances of shape (n, elements)."""
        collapses = np.abs(load) >= self.capacity(resistance)
        if collapses.any():
            raise ValueError(f"The soil cannot carry the load of {load[collapses][0]:g} kN")
        dofs = np.empty((len(load), 2 * len(self.nodes)))
        for start in range(0, len(load), _BATCH_SIZE):
            rows = slice(start, start + _BATCH_SIZE)
            dofs[rows] = self._newton(load[rows], resistance[rows])
        element_dofs = self._by_element(dofs)
        reaction = self._reaction(self._at_middle(element_dofs), resistance)
        end_forces = self._end_forces(element_dofs, reaction)
        moment = np.column_stack([-end_forces[1], end_forces[3][:, -1]]) * self._h
        return PileResponse(dofs[:, ::2], moment, reaction)

    def _by_element(self, dofs: Array) -> Array:
        """Arrange the unknowns in the shape (4, cases, elements)."""
        return np.array([dofs[:, columns] for columns in self._element_dofs])

    def _at_middle(self, element_dofs: Array) -> Array:
        """Return the deflection at the middle of each element."""
        return np.tensordot(self._shape, element_dofs, 1)

    def _reaction(self, y: Array, resistance: Array) -> Array:
        """Return the soil's reaction to the deflection y."""
        secant, _ = _matlock(y / self.y50)
        return resistance * secant * y / self.y50

    def _end_forces(self, element_dofs: Array, reaction: Array) -> Array:
        """Return the forces and moments at both ends of each element, in the shape (4, cases, elements)."""
        # The slopes are measured from the chord, since leaving out the rigid motion avoids a loss of digits.
        end_slopes = element_dofs[1::2] - (element_dofs[2] - element_dofs[0])
        from_bending = np.tensordot(self._beam[:, 1::2], end_slopes, 1)
        return from_bending + self._shape[:, None, None] * (self._h * reaction)

    def _residual(self, load: Array, element_dofs: Array, reaction: Array) -> Array:
        """Return the forces that are out of balance at each unknown."""
        residual = np.zeros((len(load), 2 * len(self.nodes)))
        residual[:, 0] = load
        residual[:, 1] = -load * self.load_height / self._h
        for columns, forces in zip(self._element_dofs, self._end_forces(element_dofs, reaction), strict=True):
            residual[:, columns] -= forces
        return residual

    def _newton_step(self, residual: Array, springs: Array) -> Array:
        """Assemble the tangent stiffness matrix, with these stiffnesses of the springs, and solve for the step."""
        bands = np.zeros((*residual.shape, 4))
        for a, columns in enumerate(self._element_dofs):
            for b in range(a, 4):
                bands[:, columns, b - a] += self._beam[a, b] + self._shape[a] * self._shape[b] * springs
        # The cases do not interact, so together they form one long banded system.
        long_bands = bands.reshape(-1, 4).T
        step = solveh_banded(long_bands, residual.ravel(), overwrite_ab=True, lower=True, check_finite=False)
        return step.reshape(residual.shape)

    def _newton(self, load: Array, resistance: Array) -> Array:
        """Solve by Newton's method, with a line search on the potential energy, which is convex."""
        dofs = np.zeros((len(load), 2 * len(self.nodes)))
        unsolved = np.arange(len(load))
        for _ in range(_MAX_STEPS):
            soil = resistance[unsolved]
            element_dofs = self._by_element(dofs[unsolved])
            y = self._at_middle(element_dofs)
            secant, tangent = _matlock(y / self.y50)
            reaction = soil * secant * y / self.y50
            springs = soil * tangent * (self._h / self.y50)
            residual = self._residual(load[unsolved], element_dofs, reaction)
            step = self._newton_step(residual, springs)

            # Along the step, the energy first falls at the rate ``descent``. The beam's bending slows that down.
            dy = self._at_middle(self._by_element(step))
            descent = (step * residual).sum(axis=1)
            bending = descent - (springs * dy**2).sum(axis=1)
            converged = descent <= _ENERGY_TOLERANCE * self._h * (reaction * y).sum(axis=1)

            # Halve each step until it no longer overshoots the least energy by much.
            length = np.ones(len(unsolved))
            rows = np.flatnonzero(~converged)
            for _ in range(_MAX_HALVINGS):
                added_reaction = self._reaction(y[rows] + length[rows, None] * dy[rows], soil[rows]) - reaction[rows]
                added_slope = length[rows] * bending[rows] + self._h * (added_reaction * dy[rows]).sum(axis=1)
                rows = rows[added_slope > _MAX_OVERSHOOT * descent[rows]]
                if not len(rows):
                    break
                length[rows] /= 2

            dofs[unsolved] += length[:, None] * step
            unsolved = unsolved[~converged]
            if not len(unsolved):
                return dofs
        raise ModelError(f"The pile's equilibrium did not converge for a load of {load[unsolved[0]]:g} kN")
