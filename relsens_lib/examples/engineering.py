"""Problems from practice: a river's flood, a strip footing, springs, and a mast in measured seas."""

import numpy as np
import pandas as pd
from scipy import stats

from ..basics.common import Array, Seed
from ..basics.limits import in_batches
from ..inputs.base import Inputs, Joint
from ..inputs.laws import marginal
from ..inputs.nataf import Nataf
from .problems import Problem

# The top of the dyke lies this many metres above the sea.
DYKE_LEVEL = 54.25


def _flood(x: Array) -> Array:
    discharge, smoothness, bed_downstream, bed_upstream, length, width = x.T
    slope = (bed_upstream - bed_downstream) / length
    depth = (discharge / (smoothness * width * np.sqrt(slope))) ** 0.6
    return DYKE_LEVEL - bed_downstream - depth


def flood() -> Problem:
    """A river that overtops its dyke, as in the doctoral thesis of Il Idrissi.

    Q is the discharge (m^3/s) and Ks the Strickler coefficient. Zv and Zm are the levels of the bed downstream and
    upstream, and L and B the length and the width of the reach, all in metres.
    """
    marginals = {
        "Q": marginal("gumbel", loc=1013, scale=558, lower=500, upper=3000),
        "Ks": marginal("normal", mean=30, std=7, lower=15, upper=55),
    }
    for name, (lower, upper) in {"Zv": (49, 51), "Zm": (54, 56), "L": (4990, 5010), "B": (295, 305)}.items():
        marginals[name] = marginal("triangular", lower=lower, mode=(lower + upper) / 2, upper=upper)
    correlation = np.eye(6)
    for first, value in ((0, 0.5), (2, 0.3), (4, 0.3)):
        correlation[first, first + 1] = correlation[first + 1, first] = value
    return Problem(Nataf(marginals, correlation, measure="gaussian"), _flood)


class Footing:
    """A strip footing of this ``width`` (m) under three columns, which fails if it settles too far under any of them.

    It is an Euler-Bernoulli beam with the modulus E (kPa) on springs, under the loads P1 to P3 (kN). The soil's
    modulus of subgrade reaction is a lognormal random field, which the standard normals named in ``soil`` drive.
    """

    # Lengths are in metres. The second moment of area is per metre of width.
    LENGTH = 12.0
    NODES = 21
    LOADED_NODES = (2, 10, 18)
    INERTIA = 0.02
    ALLOWED_SETTLEMENT = 0.02
    # The soil has this mean (kN/m^3), c.o.v. and correlation length. Its expansion keeps so many eigenvectors.
    SOIL_MEAN = 20_000.0
    SOIL_COV = 0.35
    CORRELATION_LENGTH = 3.0
    TERMS = 11

    def __init__(self, width: float = 1.5) -> None:
        self.width = width
        self.soil = [f"xi{k + 1}" for k in range(self.TERMS)]
        marginals = {"E": marginal("lognormal", mean=3e7, cov=0.1)}
        marginals |= {f"P{k + 1}": marginal("gumbel", mean=mean, cov=0.2) for k, mean in enumerate((600, 900, 600))}
        marginals |= dict.fromkeys(self.soil, marginal("normal", mean=0, std=1))
        correlation = np.eye(len(marginals))
        correlation[1:4, 1:4] = [[1, 0.5, 0.3], [0.5, 1, 0.5], [0.3, 0.5, 1]]
        self.inputs = Nataf(marginals, correlation)

        nodes, spacing = np.linspace(0, self.LENGTH, self.NODES, retstep=True)
        variances, shapes = np.linalg.eigh(np.exp(-((np.subtract.outer(nodes, nodes) / self.CORRELATION_LENGTH) ** 2)))
        leading = np.argsort(-variances)[: self.TERMS]
        # An eigenvector has no sign of its own, so each is made positive at the first node.
        self._basis = shapes[:, leading] * np.sign(shapes[0, leading]) * np.sqrt(variances[leading])
        self._tributary_lengths = np.r_[spacing / 2, np.full(self.NODES - 2, spacing), spacing / 2]
        self._bending = _bending_stiffness(self.NODES, float(spacing))

    def limit_state(self, x: Array) -> Array:
        """Return the margin (m) against the allowed settlement, at each row of ``x``."""
        return np.concatenate([self._margin(batch) for batch in in_batches(x, self.NODES**2)])

    def _margin(self, x: Array) -> Array:
        log_variance = np.log1p(self.SOIL_COV**2)
        subgrade = self.SOIL_MEAN * np.exp(np.sqrt(log_variance) * x[:, 4:] @ self._basis.T - log_variance / 2)
        stiffness = x[:, 0, None, None] * self.INERTIA * self._bending
        diagonal = np.arange(self.NODES)
        stiffness[:, diagonal, diagonal] += self._tributary_lengths * subgrade
        loads_per_width = np.zeros((len(x), self.NODES, 1))
        loads_per_width[:, self.LOADED_NODES, 0] = x[:, 1:4] / self.width
        settlements = np.linalg.solve(stiffness, loads_per_width)[:, self.LOADED_NODES, 0]
        return self.ALLOWED_SETTLEMENT - settlements.max(axis=1)


def _bending_stiffness(nodes: int, spacing: float) -> Array:
    """Return the stiffness matrix of a free beam with EI = 1, for its deflections alone.

    The second differences of the deflections give the moments by Clapeyron's three-moment equation.
    """
    second_differences = np.diff(np.eye(nodes), 2, axis=0) / spacing
    inner = nodes - 2
    flexibility = spacing / 6 * (4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1))
    return second_differences.T @ np.linalg.solve(flexibility, second_differences)


def _springs(x: Array) -> Array:
    return 45 - x[:, 0] * (1 / x[:, 1:]).sum(axis=1)


def springs() -> Problem:
    """Twelve springs in series, which stretch too far under the load P.

    Each stiffness is a normal distribution that is cut off at 0, so one very soft spring alone may cause failure.
    """
    marginals = {"P": marginal("lognormal", mean=1, cov=0.3)}
    marginals |= {f"k{j + 1}": marginal("normal", mean=1, std=0.25, lower=0) for j in range(12)}
    correlation = np.eye(13)
    correlation[1:, 1:] = np.where(np.eye(12), 1, 0.3)
    return Problem(Nataf(marginals, correlation, measure="gaussian"), _springs)


class SeaStates:
    """A structure of strength R under the wind speed U, the wave height Hs and the wave period Tp.

    One Gumbel copula joins all three, so that their extremes coincide. An engineer would not know that, and would have
    only the rows that ``measure`` draws.

    Attributes
    ----------
    marginals : dict
        The true distributions of the three measured inputs.
    """

    # This is the parameter of the copula. It gives each pair a Kendall's tau of 0.5.
    THETA = 2

    def __init__(self) -> None:
        self.marginals = {
            "U": stats.weibull_min(2, scale=10),
            "Hs": stats.weibull_min(1.5, scale=2.5),
            "Tp": stats.lognorm(0.2, scale=8),
        }
        self.strength = stats.lognorm(0.15, scale=22)

    def measure(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Draw ``n`` sea states. A common random factor in all three inputs gives them the Gumbel copula."""
        generator = np.random.default_rng(rng)
        # For a theta of 2, that factor has Levy's distribution.
        factor = 1 / (2 * generator.standard_normal(n) ** 2)
        minus_log_cdfs = (generator.exponential(size=(3, n)) / factor) ** (1 / self.THETA)
        tails = -np.expm1(-minus_log_cdfs)
        return pd.DataFrame(
            {name: law.isf(tail) for (name, law), tail in zip(self.marginals.items(), tails, strict=True)}
        )

    def with_strength(self, sea: Inputs) -> Inputs:
        """Add R to a model of the sea."""
        return Joint(sea, Nataf({"R": self.strength}))

    @staticmethod
    def limit_state(x: Array) -> Array:
        wind, height, period, strength = x.T
        return strength - 0.01 * wind**2 - 0.12 * height * period
