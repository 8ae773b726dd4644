"""The three examples of Ehre, Papaioannou and Straub."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..basics.common import Array, count
from ..inputs.base import Inputs, Joint
from ..inputs.dependence.conditional import Conditional
from ..inputs.laws import marginal
from ..inputs.nataf import Nataf
from .pile import Pile, PileResponse


@dataclass(frozen=True, eq=False)
class Problem:
    """An input model and a vectorised limit state."""

    inputs: Inputs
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

    The soil has the strength s0 (kPa) at the mudline, which grows with depth by the factor s1. The load H (kN) is
    Gumbel distributed, with the uncertain location A and scale B. The soil's random field is driven by 82 standard
    normals xi. :func:`monopile` describes the keyword arguments.
    """

    # The random field has this many cells along the pile.
    CELLS = 82
    # The tube's length, diameter and wall thickness are in m, its Young's modulus in kPa, and its stress limit in MPa.
    LENGTH = 30.0
    DIAMETER = 6.0
    WALL = 0.07
    MODULUS = 2.1e8
    STRESS_LIMIT = 80.0
    # The soil's unit weight is in kN/m^3. Its field has this standard deviation, and this scale of fluctuation in m.
    UNIT_WEIGHT = 18.0
    FIELD_STD = 0.3
    FLUCTUATION = 1.9

    def __init__(
        self,
        *,
        load_height: float = 30.0,
        strain_50: float = 0.005,
        depth_factor: float = 0.5,
        refinement: int = 1,
        stress_limit: float | None = None,
        fluctuation: float | None = None,
        mean_b: float = 225.02,
    ) -> None:
        if not (load_height >= 0 and strain_50 > 0 and depth_factor >= 0):
            raise ValueError(f"Expected positive values, not {load_height=}, {strain_50=} and {depth_factor=}")
        if stress_limit is not None:
            self.STRESS_LIMIT = stress_limit
        if fluctuation is not None:
            self.FLUCTUATION = fluctuation
        if not (self.STRESS_LIMIT > 0 and self.FLUCTUATION > 0 and mean_b > 0):
            raise ValueError(f"Expected positive values, not {stress_limit=}, {fluctuation=} and {mean_b=}")
        soil = {
            "s0": marginal("lognormal", mean=33.7094, cov=0.3692),
            "s1": marginal("lognormal", mean=0.7274, cov=0.8019),
        }
        loads = {
            "A": marginal("lognormal", mean=2274.97, cov=0.2),
            "B": marginal("lognormal", mean=mean_b, cov=0.2),
            "H": lambda A, B: stats.gumbel_r(A, B),
        }
        field = dict.fromkeys((f"xi{k + 1}" for k in range(self.CELLS)), stats.norm())
        self.marginals = soil | {name: loads[name] for name in "AB"}
        self.inputs = Joint(Nataf(soil), Conditional(loads), Nataf(field))
        inertia = np.pi / 64 * (self.DIAMETER**4 - (self.DIAMETER - 2 * self.WALL) ** 4)
        self.section_modulus = inertia / (self.DIAMETER / 2)
        self._refinement = count(refinement, "refinement")
        self._depth_factor = depth_factor
        elements = self.CELLS * self._refinement
        y50 = 2.5 * strain_50 * self.DIAMETER
        self.pile = Pile(self.LENGTH, self.MODULUS * inertia, elements, load_height, y50)
        depths = (np.arange(self.CELLS) + 0.5) * self.LENGTH / self.CELLS
        correlation = np.exp(-2 * abs(depths[:, None] - depths) / self.FLUCTUATION)
        self._field = self.FIELD_STD * np.linalg.cholesky(correlation)

    def shear_strength(self, x: Array) -> Array:
        """Return the undrained shear strength (kPa) at the middle of each element, shape (n, elements)."""
        field = np.repeat(x[:, 5:] @ self._field.T, self._refinement, axis=1)
        return x[:, :1] + x[:, 1:2] * self.UNIT_WEIGHT * self.pile.midpoints * np.exp(field)

    def resistance(self, x: Array) -> Array:
        """Return Matlock's ultimate soil resistance (kN/m) at the middle of each element."""
        s, z = self.shear_strength(x), self.pile.midpoints
        wedge = (3 * s + self.UNIT_WEIGHT * z) * self.DIAMETER + self._depth_factor * s * z
        return np.minimum(wedge, 9 * s * self.DIAMETER)

    def response(self, x: Array) -> PileResponse:
        """Return the deflection, bending moment and soil reaction along the pile, for each row of ``x``."""
        return self.pile.solve(x[:, 4], self.resistance(x))

    def limit_state(self, x: Array) -> Array:
        """Return the margin (MPa) against the stress limit, or against collapse of the soil if that is nearer."""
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
        The paper leaves the first four open, and the last three replace its values.

        - ``load_height``: the height of the load above the mudline, 30 m by default.
        - ``strain_50``: the strain at half the clay's strength in the p-y curves of Matlock (1970), 0.005 by default.
        - ``depth_factor``: the factor J of those curves, 0.5 by default.
        - ``refinement``: the number of beam elements in each cell of the random field, 1 by default.
        - ``stress_limit``: the bending stress at failure, 80 MPa by default.
        - ``fluctuation``: the soil's scale of fluctuation, 1.9 m by default.
        - ``mean_b``: the mean of the load's scale B, 225.02 kN by default, as the paper prints it. We infer that its
          results were computed with 389.85 kN.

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
