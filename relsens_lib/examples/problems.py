"""The three examples of Ehre, Papaioannou and Straub."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..core.common import Array, count
from ..inputs.base import Joint
from ..inputs.conditional import Conditional
from ..inputs.laws import marginal
from ..inputs.nataf import Nataf
from .pile import Pile, PileResponse


@dataclass(frozen=True, eq=False)
class Problem:
    """An input model and a vectorised limit state."""

    inputs: Nataf
    limit_state: Callable[[Array], Array]


def _nonlinear(x: Array) -> Array:
    x1, x2, x3 = x.T
    return x1 * x1 * x1 + 10 * x2**2 + 0.1 * np.sin(np.pi * x2) + 10 * x3**2 + 40 * np.sin(np.pi * x3) + 38


def nonlinear_function() -> Problem:
    """The paper's first example: three correlated standard normals, and a failure domain of several parts.

    Returns
    -------
    Problem
        With ``inputs`` and ``limit_state``.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> problem = rs.examples.nonlinear_function()
    >>> problem.limit_state(problem.inputs.from_standard([[0, 0, 0]]))
    array([38.])
    """
    correlation = np.array([[1, 0.5, 0.3], [0.5, 1, 0.8], [0.3, 0.8, 1]])
    return Problem(Nataf({name: stats.norm() for name in ("X1", "X2", "X3")}, correlation), _nonlinear)


def _column(x: Array) -> Array:
    m1, m2, p, y = x.T
    strength = 1000 * y  # kN/m^2
    return 1 - m1 / (0.03 * strength) - m2 / (0.015 * strength) - (p / (0.19 * strength)) ** 2


def short_column() -> Problem:
    """The paper's second example, from Der Kiureghian (2005).

    A column bears the moments M1 and M2 (kNm) and the axial force P (kN), and has the yield strength Y (N/mm^2).

    Returns
    -------
    Problem
        With ``inputs`` and ``limit_state``.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> column.inputs.names
    ('M1', 'M2', 'P', 'Y')
    """
    marginals = {
        "M1": marginal("normal", mean=250, cov=0.3),
        "M2": marginal("normal", mean=125, cov=0.3),
        "P": marginal("gumbel", mean=2500, cov=0.2),
        "Y": marginal("weibull", mean=40, cov=0.1),
    }
    correlation = np.array([[1, 0.5, 0.3, 0], [0.5, 1, 0.3, 0], [0.3, 0.3, 1, 0], [0, 0, 0, 1]])
    return Problem(Nataf(marginals, correlation), _column)


class Monopile:
    """A steel tube in stiff clay under a horizontal load: a reconstruction of the paper's third example.

    The inputs are the soil's strength at the mudline s0 (kPa) and its gain with depth s1 (-), the load H (kN) with
    its Gumbel location A and scale B, and 82 standard normals xi that drive the soil's random field. The first four
    keyword arguments are what the paper leaves open: the load's height above the mudline (m), the strain and the depth
    factor of Matlock's p-y curves, and the number of beam elements per cell of the field. The other two replace
    the paper's values: the bending stress at failure (MPa), and the field's scale of fluctuation (m).
    """

    CELLS, LENGTH, DIAMETER, WALL = 82, 30.0, 6.0, 0.07  # -, m, m, m
    MODULUS, STRESS_LIMIT, UNIT_WEIGHT = 2.1e8, 80.0, 18.0  # kPa, MPa, kN/m^3
    FIELD_STD, FLUCTUATION = 0.3, 1.9  # -, m

    def __init__(
        self,
        *,
        load_height: float = 30.0,
        strain_50: float = 0.005,
        depth_factor: float = 0.5,
        refinement: int = 1,
        stress_limit: float | None = None,
        fluctuation: float | None = None,
    ) -> None:
        if not (load_height >= 0 and strain_50 > 0 and depth_factor >= 0):
            raise ValueError(f"Expected positive values, not {load_height=}, {strain_50=} and {depth_factor=}")
        if stress_limit is not None:
            self.STRESS_LIMIT = stress_limit
        if fluctuation is not None:
            self.FLUCTUATION = fluctuation
        if not (self.STRESS_LIMIT > 0 and self.FLUCTUATION > 0):
            raise ValueError(f"Expected positive values, not {stress_limit=} and {fluctuation=}")
        soil = {
            "s0": marginal("lognormal", mean=33.7094, cov=0.3692),
            "s1": marginal("lognormal", mean=0.7274, cov=0.8019),
        }
        loads = {
            "A": marginal("lognormal", mean=2274.97, cov=0.2),
            "B": marginal("lognormal", mean=225.02, cov=0.2),
            "H": lambda A, B: stats.gumbel_r(A, B),
        }
        field = dict.fromkeys((f"xi{k + 1}" for k in range(self.CELLS)), stats.norm())
        self.marginals = soil | {name: loads[name] for name in "AB"}
        self.inputs = Joint(Nataf(soil), Conditional(loads), Nataf(field))
        inertia = np.pi / 64 * (self.DIAMETER**4 - (self.DIAMETER - 2 * self.WALL) ** 4)
        self.section_modulus = inertia / (self.DIAMETER / 2)
        self._refinement, self._depth_factor = count(refinement, "refinement"), depth_factor
        elements, y50 = self.CELLS * self._refinement, 2.5 * strain_50 * self.DIAMETER
        self.pile = Pile(self.LENGTH, self.MODULUS * inertia, elements, load_height, y50)
        cells = (np.arange(self.CELLS) + 0.5) * self.LENGTH / self.CELLS
        self._field = self.FIELD_STD * np.linalg.cholesky(np.exp(-2 * abs(cells[:, None] - cells) / self.FLUCTUATION))

    def shear_strength(self, x: Array) -> Array:
        """The undrained shear strength (kPa) at the middle of each element, shape (n, elements)."""
        field = np.repeat(x[:, 5:] @ self._field.T, self._refinement, axis=1)
        return x[:, :1] + x[:, 1:2] * self.UNIT_WEIGHT * self.pile.midpoints * np.exp(field)

    def resistance(self, x: Array) -> Array:
        """Matlock's ultimate soil resistance (kN/m) at the middle of each element."""
        s, z = self.shear_strength(x), self.pile.midpoints
        wedge = (3 * s + self.UNIT_WEIGHT * z) * self.DIAMETER + self._depth_factor * s * z
        return np.minimum(wedge, 9 * s * self.DIAMETER)

    def response(self, x: Array) -> PileResponse:
        """Deflection, bending moment and soil reaction along the pile for each row of ``x``."""
        return self.pile.solve(x[:, 4], self.resistance(x))

    def limit_state(self, x: Array) -> Array:
        """The margin (MPa) against the stress limit, or against collapse of the soil if that is nearer."""
        load, resistance = x[:, 4], self.resistance(x)
        g = self.STRESS_LIMIT * (1 - np.abs(load) / self.pile.capacity(resistance))
        carried = g > 0
        moment = self.pile.solve(load[carried], resistance[carried]).moment
        stress = np.abs(moment).max(axis=1) / self.section_modulus / 1000
        g[carried] = np.minimum(g[carried], self.STRESS_LIMIT - stress)
        return g


def monopile(**assumptions: float) -> Monopile:
    """A reconstruction of the paper's third example: a steel tube in stiff clay, with 87 inputs.

    Parameters
    ----------
    **assumptions : float
        ``load_height`` above the mudline (30 m), ``strain_50`` (0.005) and ``depth_factor`` (0.5) of the p-y curves of
        Matlock (1970), ``refinement`` of the mesh (1), ``stress_limit`` (80 MPa), and the soil's scale of
        ``fluctuation`` (1.9 m).

    Returns
    -------
    Monopile
        With ``inputs`` and ``limit_state``, and ``response(x)`` for the deflections and moments.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> rs.examples.monopile(load_height=20).inputs.names[:6]
    ('s0', 's1', 'A', 'B', 'H', 'xi1')
    """
    return Monopile(**assumptions)  # type: ignore[arg-type]
