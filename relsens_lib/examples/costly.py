"""Standard benchmarks for methods that must do with few calls. All their inputs are independent."""

import numpy as np
from scipy import stats

from ..basics.common import Array
from ..inputs.laws import marginal
from ..inputs.nataf import Nataf
from .problems import Problem

# These describe the truss. Lengths are in metres.
BAYS = 6
BAY_WIDTH = 4.0
HEIGHT = 2.0
ALLOWED_DEFLECTION = 0.12


def _four_branches(x: Array) -> Array:
    total, difference = np.abs(x[:, 0] + x[:, 1]), np.abs(x[:, 0] - x[:, 1])
    return np.minimum(3 + 0.1 * difference**2 - total / 2**0.5, 6 / 2**0.5 - difference)


def four_branches() -> Problem:
    """A series system of two curved and two flat modes, in two standard normals."""
    return Problem(Nataf({"X1": stats.norm(), "X2": stats.norm()}), _four_branches)


def _oscillator(x: Array) -> Array:
    mass, first_spring, second_spring, yield_displacement, force, duration = x.T
    stiffness = first_spring + second_spring
    frequency = np.sqrt(stiffness / mass)
    return 3 * yield_displacement - np.abs(2 * force / stiffness * np.sin(frequency * duration / 2))


def oscillator(force: tuple[float, float] = (1.0, 0.2)) -> Problem:
    """An undamped oscillator under a pulse, whose ``force`` has this mean and standard deviation."""
    moments = {"m": (1, 0.05), "c1": (1, 0.1), "c2": (0.1, 0.01), "r": (0.5, 0.05), "F": force, "t": (1, 0.2)}
    return Problem(Nataf({name: stats.norm(*pair) for name, pair in moments.items()}), _oscillator)


def _bar_forces(positions: Array, loads: Array) -> tuple[Array, Array]:
    """Return the forces in the chords and in the diagonals, up to their signs, by the method of sections."""
    span = BAYS * BAY_WIDTH
    # The nodes lie on the bottom chord and on the top chord in turn.
    nodes = np.linspace(0, span, 2 * BAYS + 1)
    levers = np.minimum.outer(positions, nodes) * (span - np.maximum.outer(positions, nodes)) / span
    moments = loads @ levers
    shears = np.diff(moments) / (BAY_WIDTH / 2)
    return moments / HEIGHT, shears * np.hypot(BAY_WIDTH / 2, HEIGHT) / HEIGHT


def _truss(x: Array) -> Array:
    """Return the margin of the deflection at midspan, which is the virtual work of a unit load there."""
    chords, diagonals = _bar_forces((np.arange(BAYS) + 0.5) * BAY_WIDTH, x[:, 4:])
    unit_chords, unit_diagonals = _bar_forces(np.array([BAYS * BAY_WIDTH / 2]), np.ones(1))
    by_chords = chords @ unit_chords * BAY_WIDTH / (x[:, 0] * x[:, 1])
    by_diagonals = diagonals @ unit_diagonals * np.hypot(BAY_WIDTH / 2, HEIGHT) / (x[:, 2] * x[:, 3])
    return ALLOWED_DEFLECTION - by_chords - by_diagonals


def truss() -> Problem:
    """A Warren truss of 23 bars with six loads (N), and a modulus (Pa) and an area (m^2) for chords and diagonals."""
    means = {"E1": 2.1e11, "A1": 2e-3, "E2": 2.1e11, "A2": 1e-3}
    bars = {name: marginal("lognormal", mean=mean, cov=0.1) for name, mean in means.items()}
    loads = {f"P{k + 1}": marginal("gumbel", mean=5e4, std=7.5e3) for k in range(BAYS)}
    return Problem(Nataf(bars | loads), _truss)
