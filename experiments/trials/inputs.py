"""Trials of the input models."""

import numpy as np
from scipy import stats

import relsens_lib as rs

from .scores import MANY_RUNS, WRONG, Scores

VISIBLE = 1e-3  # an error of a normal that begins to show in an index
ROUNDING = 1e-9  # smaller errors count as equal


def transforms() -> Scores:
    """The error of the normals of a hierarchy with its child first, where closed forms give them."""
    normal = stats.norm
    chain = rs.Conditional({"A": normal(), "B": lambda A: normal(A, 0.3), "C": lambda A, B: normal(A - 2 * B, 1)})
    x, factor = 1.5 * chain.sample(200, rng=0), chain.from_standard(np.eye(3)).T[::-1]
    exact = np.linalg.solve(np.linalg.cholesky(factor @ factor.T), x[:, ::-1].T).T[:, ::-1]
    errors = [chain.to_standard(x, ["C", "B", "A"]) - exact]

    mixture = rs.Conditional({"L": stats.gamma(4), "T": lambda L: stats.expon(scale=1 / L)})
    x = mixture.from_standard(1.5 * np.random.default_rng(0).standard_normal((200, 2)))
    rate, wait = x.T
    exact = np.c_[normal.ppf(stats.gamma.cdf(rate, 5, scale=1 / (1 + wait))), normal.isf((1 + wait) ** -4.0)]
    errors.append(mixture.to_standard(x, ["T", "L"]) - exact)

    bounded = rs.Conditional({"A": stats.uniform(), "B": lambda A: stats.uniform(0, A)})
    x = bounded.sample(200, rng=0)
    a, b = x.T
    errors.append(bounded.to_standard(x, ["B", "A"]) - normal.ppf(np.c_[1 - np.log(a) / np.log(b), b - b * np.log(b)]))
    misses = np.mean([np.abs(own) > VISIBLE for own in np.concatenate(errors, axis=None)])
    return {"errors": [np.sqrt(np.mean(own**2)) for own in errors], "misses": misses}


def dependence() -> Scores:
    """A Nataf model of very skewed lognormals against its closed form, and a Gumbel copula there and back."""
    errors, u = [], 2 * np.random.default_rng(0).standard_normal((200, 2))
    for shape in (1, 2.5):
        skewed = rs.Nataf({name: stats.lognorm(shape) for name in "AB"}, [[1, 0.3], [0.3, 1]])
        exact = np.log1p(0.3 * np.expm1(shape**2)) / shape**2
        errors.append(abs(np.log(skewed.from_standard([[1, 0]])[0, 1]) / shape - exact))
    for tau in (0.2, 0.95):
        copula = rs.Copula({name: stats.norm() for name in "AB"}, "gumbel", tau=tau)
        errors.append(np.abs(copula.to_standard(copula.from_standard(u)) - u).max())
    return {"errors": np.maximum(errors, ROUNDING), "misses": np.mean(np.greater(errors, VISIBLE))}


def cut_data() -> Scores:
    """The upper tail of a normal law that is fitted to 100 measurements, of which a cut hides 0.5, 2 or 16%."""
    errors, measurements, beyond = [], 100, 1e-3
    for cut in (-2.6, -2, -1):
        samples = stats.truncnorm(cut, np.inf).rvs((MANY_RUNS, measurements), random_state=0)
        quantiles = [rs.marginal("normal", data=data, lower=cut).isf(beyond) for data in samples]
        errors.append(np.subtract(quantiles, stats.truncnorm(cut, np.inf).isf(beyond)))
    error_if_uncut = np.sqrt((1 + stats.norm.isf(beyond) ** 2 / 2) / measurements)  # from its mean and its spread
    misses = np.mean(np.abs(errors) > WRONG * error_if_uncut)
    return {"errors": np.sqrt(np.mean(np.square(errors), axis=1)), "misses": misses}
