"""Three problems with dependent, bounded inputs, on which active learning was tried only after its design.

Their figures are invented, but of a realistic size.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, toeplitz
from scipy.special import erfc

from ..basics.common import Array
from ..basics.limits import in_batches
from ..inputs.laws import marginal
from ..inputs.nataf import Nataf
from .problems import Problem

# The concrete is tested at this age (years) and temperature (K), and must last for this many years.
TEST_AGE = 0.0767
TEST_TEMPERATURE = 293.0
SERVICE_LIFE = 50.0

# The slope has this height and this horizontal length, and its soil has layers with these tops. All are in metres.
SLOPE_HEIGHT = 12.0
SLOPE_LENGTH = 26.0
LAYER_TOPS = (12.0, 8.0, 4.0, 0.0)
# Each slip circle has a centre (x, y) and a radius, measured from the toe. It is cut into this many slices.
SLIP_CIRCLES = ((5.0, 30.0, 29.5), (8.0, 24.0, 27.0), (11.0, 22.0, 28.0))
SLICES = 24
# Bishop's equation for the factor of safety is iterated this many times, which gives it to six digits.
BISHOP_ITERATIONS = 10

# The building has this many storeys, and its roof may sway by this many metres.
STOREYS = 12
ALLOWED_SWAY = 0.4


def _beta(mean: float, std: float, lower: float, upper: float) -> Any:
    return marginal("beta", mean=mean, std=std, lower=lower, upper=upper)


def _chloride(x: Array) -> Array:
    cover, washed, diffusivity, ageing, activation, temperature, at_surface, initial, critical, model_error = x.T
    warmth = np.exp(activation * (1 / TEST_TEMPERATURE - 1 / temperature))
    apparent = model_error * diffusivity * warmth * (TEST_AGE / SERVICE_LIFE) ** ageing
    share_at_steel = erfc((cover - washed) / (2 * np.sqrt(apparent * SERVICE_LIFE)))
    return critical - initial - (at_surface - initial) * share_at_steel


def chloride() -> Problem:
    """Salt that diffuses through a concrete cover until the steel corrodes, with ten inputs.

    Depths are in mm, the diffusivity in mm^2 a year, and contents in percent of the cement's weight.
    """
    marginals = {
        "cover": _beta(75, 7, 40, 110),
        "washed": _beta(9, 4, 0, 30),
        "diffusivity": marginal("normal", mean=90, std=18, lower=0),
        "ageing": _beta(0.5, 0.08, 0, 1),
        "activation": marginal("normal", mean=4800, std=700, lower=0),
        "temperature": marginal("normal", mean=284, std=4, lower=268, upper=300),
        "at_surface": marginal("lognormal", mean=2.5, cov=0.4, upper=8),
        "initial": marginal("uniform", lower=0.02, upper=0.12),
        "critical": _beta(0.6, 0.15, 0.2, 2),
        "model_error": marginal("lognormal", mean=1, cov=0.15),
    }
    correlation = np.eye(10)
    for first, second, value in ((2, 3, -0.4), (1, 6, 0.5), (5, 6, 0.3), (5, 8, -0.3)):
        correlation[first, second] = correlation[second, first] = value
    return Problem(Nataf(marginals, correlation, measure="gaussian"), _chloride)


def _factor_of_safety(x: Array, centre_x: float, centre_y: float, radius: float) -> Array:
    """Return the factor of safety of one slip circle, by Bishop's simplified method."""
    cohesion, friction, unit_weight, (pore_ratio, surcharge, seismic) = *np.hsplit(x[:, :12], 3), x[:, 12:].T[..., None]

    def ground(at: Array) -> Array:
        return np.interp(at, [0, SLOPE_LENGTH], [0, SLOPE_HEIGHT])

    def circle(at: Array) -> Array:
        return centre_y - np.sqrt(radius**2 - (at - centre_x) ** 2)

    fine = centre_x + radius * np.linspace(-0.99, 0.99, 1000)
    below_ground = fine[circle(fine) < ground(fine)]
    edges, width = np.linspace(below_ground[0], below_ground[-1], SLICES + 1, retstep=True)
    middles = edges[1:] - width / 2
    top, base = ground(middles), circle(middles)
    sine = (middles - centre_x) / radius
    tops, bottoms = np.array([LAYER_TOPS, (*LAYER_TOPS[1:], -np.inf)])[..., None]
    soil_weight = width * unit_weight @ (np.clip(top, bottoms, tops) - np.clip(base, bottoms, tops))
    weight = soil_weight + width * surcharge * (middles > SLOPE_LENGTH)

    layer = (base < bottoms).sum(axis=0)
    tangent = np.tan(np.radians(friction[:, layer]))
    strength = width * cohesion[:, layer] + (weight - pore_ratio * soil_weight) * tangent
    driving = (weight * sine + seismic * soil_weight * (centre_y - (top + base) / 2) / radius).sum(axis=1)
    factor = np.full(len(x), 1.5)
    for _ in range(BISHOP_ITERATIONS):
        factor = (strength / (np.sqrt(1 - sine**2) + sine * tangent / factor[:, None])).sum(axis=1) / driving
    return factor


def _slope(x: Array) -> Array:
    return np.min([_factor_of_safety(x, *circle) for circle in SLIP_CIRCLES], axis=0) - 1


def slope() -> Problem:
    """A slope of four layers that slides on the weakest of three circles, with 15 inputs.

    Each layer has a cohesion c (kPa), an angle of friction phi (degrees) and a unit weight gamma (kN/m^3). The ratio of
    pore pressure, a surcharge (kPa) on the crest and a seismic coefficient are common to all.
    """
    marginals = {f"c{k + 1}": _beta(mean, 0.3 * mean, 0, 3 * mean) for k, mean in enumerate((10, 14, 16, 22))}
    marginals |= {f"phi{k + 1}": _beta(mean, 2.5, mean - 10, mean + 10) for k, mean in enumerate((30, 28, 26, 22))}
    marginals |= {f"gamma{k + 1}": marginal("normal", mean=19, std=1, lower=15, upper=23) for k in range(4)}
    marginals |= {
        "pore_ratio": _beta(0.15, 0.06, 0, 0.5),
        "surcharge": marginal("gumbel", mean=15, cov=0.4, lower=0),
        "seismic": _beta(0.04, 0.025, 0, 0.25),
    }
    within_layer = [[1, -0.4, 0.2], [-0.4, 1, 0.3], [0.2, 0.3, 1]]
    between_layers = toeplitz(0.5 ** np.arange(4))
    correlation = block_diag(np.kron(within_layer, between_layers), np.eye(3))
    return Problem(Nataf(marginals, correlation, measure="gaussian"), _slope)


def _sway_margin(x: Array) -> Array:
    stiffness, mass, (damping, ground, corner_period) = *np.hsplit(x[:, :-3], 2), x[:, -3:].T[..., None]
    drifts = (np.eye(STOREYS) - np.eye(STOREYS, k=-1)) / np.sqrt(mass)[:, None]
    squared_frequencies, shapes = np.linalg.eigh(drifts.mT * stiffness[:, None] @ drifts)
    periods = 2 * np.pi / np.sqrt(squared_frequencies)
    accelerations = 2.5 * ground * np.sqrt(0.1 / (0.05 + damping)) * np.minimum(corner_period / periods, 1)
    participations = np.einsum("nsm,ns->nm", shapes, np.sqrt(mass))
    at_roof = shapes[:, -1] / np.sqrt(mass[:, -1:]) * participations * accelerations / squared_frequencies
    return ALLOWED_SWAY - np.linalg.norm(at_roof, axis=1)


def _building(x: Array) -> Array:
    return np.concatenate([_sway_margin(batch) for batch in in_batches(x, STOREYS**2)])


def building() -> Problem:
    """A shear building whose roof sways too far in an earthquake, by its response spectrum, with 27 inputs.

    Each storey has a stiffness k (kN/m) and a mass m (t). The ground's acceleration is in m/s^2, and the corner period
    of the spectrum in seconds.
    """
    means = np.linspace(9e5, 4e5, STOREYS)
    marginals = {f"k{j + 1}": marginal("normal", mean=mean, cov=0.2, lower=0) for j, mean in enumerate(means)}
    marginals |= {f"m{j + 1}": _beta(400, 40, 300, 600) for j in range(STOREYS)}
    marginals |= {
        "damping": _beta(0.05, 0.015, 0.01, 0.12),
        "ground": marginal("lognormal", mean=2, cov=0.35, upper=8),
        "corner_period": marginal("uniform", lower=0.4, upper=0.8),
    }
    steps = np.arange(STOREYS)
    correlation = block_diag(toeplitz(0.7**steps), toeplitz(0.4**steps), toeplitz([1, 0.3, 0]))
    return Problem(Nataf(marginals, correlation, measure="gaussian"), _building)
