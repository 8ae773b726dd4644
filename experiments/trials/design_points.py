"""Trials of the design point. A run misses if a true point is lost, or if one is found that is none."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import relsens_lib as rs
from relsens_lib.examples.costly import four_branches

from .scores import FEW_RUNS, Scores, in_normals, prepared

ROUGH_MISS, REFINED_MISS = 0.5, 0.01  # standard deviations


def _two_planes(degrees: float, further: float) -> tuple[Any, np.ndarray]:
    directions = np.array([[1, 0, 0], [np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0]])
    distances = np.array([3, further])
    return in_normals(3, lambda u: (distances - u @ directions.T).min(axis=1)), distances[:, None] * directions


@prepared
def _runs_with_points() -> list[tuple[Any, list[rs.Run], np.ndarray]]:
    """Four regions, two close ones, a minor one, sixteen sides, two bent edges, a common failure and a rounded g."""
    corners = 3 / np.sqrt(2) * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    cases = [
        (four_branches(), corners),
        _two_planes(80, 3),
        _two_planes(120, 3.85),
        (in_normals(8, lambda u: 3.5 - np.abs(u).max(axis=1)), 3.5 * np.r_[np.eye(8), -np.eye(8)]),
        (in_normals(4, lambda u: 3 - u[:, 0] + 2 * (u[:, 1:] ** 2).sum(axis=1)), 3 * np.eye(4)[:1]),
        (in_normals(4, lambda u: 3 - u[:, 0] - 0.12 * (u[:, 1:] ** 2).sum(axis=1)), 3 * np.eye(4)[:1]),
        (in_normals(3, lambda u: np.expm1(-0.6 - u[:, 0])), -0.6 * np.eye(3)[:1]),
        (in_normals(3, lambda u: np.round(100 * (3 - u[:, 0] + 0.1 * u[:, 1] ** 2), 2)), 3 * np.eye(3)[:1]),
    ]
    return [
        (own, [rs.cross_entropy(own.limit_state, own.inputs, n=2000, rng=seed) for seed in range(FEW_RUNS)], points)
        for own, points in cases
    ]


def _distances(frame: Any, truth: np.ndarray) -> tuple[float, float]:
    """The greatest distance from a true point to the nearest one found, and the other way round."""
    apart = cdist(truth, frame["value"].to_numpy().reshape(-1, truth.shape[1]))
    return apart.min(axis=1).max(), apart.min(axis=0).max()


def rough_points() -> Scores:
    """From the samples alone. The error is the distance of the worst true point from the nearest one found."""
    errors, misses = [], []
    for _, runs, truth in _runs_with_points():
        distances = np.array([_distances(rs.design_point(run), truth) for run in runs])
        errors.append(np.sqrt(np.mean(distances[:, 0] ** 2)))
        misses.append(distances.max(axis=1) > ROUGH_MISS)
    return {"errors": errors, "misses": np.mean(misses)}


def refined_points() -> Scores:
    """With the model, whose calls stand for the error."""
    errors, misses = [], []
    for problem, runs, truth in _runs_with_points():
        frames = [rs.design_point(run, limit_state=problem.limit_state) for run in runs]
        errors.append(np.mean([frame.attrs["calls"] for frame in frames]))
        misses.append([max(_distances(frame, truth)) > REFINED_MISS for frame in frames])
    return {"errors": errors, "misses": np.mean(misses)}
