"""The failure probability that a table of Monte Carlo runs implies.

If the rows are a plain Monte Carlo sample of the inputs, the share of them that fail estimates pf. That estimate is
used if the user gives no pf, and otherwise serves to check the given one. It does not hold for other tables, such as a
designed experiment or an importance sample, so the rows are first tested against the distribution of the inputs.

An importance sample tells pf through its weights, once these have been shown to be ratios of densities.
"""

import numpy as np
from scipy import stats

from ...basics.common import Array
from ...basics.diagnostics import Diagnostic
from ...basics.limits import FEWEST_SAMPLES
from ...indices.output import dependent_pair
from ...inputs.base import Coordinates, Inputs, OutsideSupport

# The test of the distributions and the test of pf each reject a correct file with this probability.
SIGNIFICANCE_LEVEL = 1e-4
# A pf that is quoted to two digits may have this relative error from rounding.
PF_ROUNDING_ERROR = 0.05
# A given pf is checked only if the file has this many rows. They are enough to reveal, among 100 inputs, the shift of
# 1.2 standard deviations that failure samples have at pf = 0.3.
FEWEST_ROWS_TO_TEST = 200
# At most this many rows, chosen at random, are kept for the test of the distributions.
MOST_ROWS_TO_TEST = 10_000
# A table in which more than this share of the rows fail is a list of failures with a few near misses.
SHARE_OF_A_LIST_OF_FAILURES = 0.9
# The weights are taken for ratios of densities only if their scale can be checked to this standard error.
MOST_WEIGHT_SCALE_ERROR = 0.05


class RowTally:
    """The number of ``rows`` and of ``failures`` in a table, and a random subset of its rows for testing."""

    def __init__(self, inputs: Inputs) -> None:
        self.rows = 0
        self.failures = 0
        self._inputs = inputs
        # The seed is fixed, so that the same file always gives the same diagnostics.
        self._rng = np.random.default_rng(0)
        self._subset = np.empty((0, len(inputs.names)))
        self._subset_keys = np.empty(0)
        self._subset_weights = np.empty(0)
        # These are the sum of the failures' weights, and the sum of their squares.
        self._failure_weight_sums = np.zeros(2)
        # This holds the least and the greatest weight of each block, which is enough to tell whether all are equal.
        self._extreme_weights: set[float] = set()

    def add(self, x: Array, failed: Array, weights: Array | None) -> None:
        """Count a block of rows, and update the subset by reservoir sampling.

        Each row draws a random key, and the rows with the lowest keys so far are kept.
        """
        self.rows += len(x)
        self.failures += int(failed.sum())
        if weights is not None and len(weights):
            self._extreme_weights |= {weights.min(), weights.max()}
        weights = np.ones(len(x)) if weights is None else weights
        with np.errstate(over="ignore"):
            self._failure_weight_sums += weights[failed].sum(), (weights[failed] ** 2).sum()
        self._subset_weights = np.concatenate([self._subset_weights, weights])
        self._subset = np.concatenate([self._subset, x])
        self._subset_keys = np.concatenate([self._subset_keys, self._rng.random(len(x))])
        if len(self._subset_keys) > MOST_ROWS_TO_TEST:
            lowest = np.argpartition(self._subset_keys, MOST_ROWS_TO_TEST)[:MOST_ROWS_TO_TEST]
            self._subset = self._subset[lowest]
            self._subset_weights = self._subset_weights[lowest]
            self._subset_keys = self._subset_keys[lowest]

    def estimate_pf(self) -> tuple[float, float, Diagnostic]:
        """Return pf, its coefficient of variation, and the check that the rows are a Monte Carlo sample."""
        if self._has_unequal_weights():
            if not self._is_whole_importance_sample():
                raise ValueError(
                    "its rows have weights, but these cannot be shown to be the ratios of densities of one whole "
                    "importance sample, so it does not tell pf. Give pf, or set weight to None in columns"
                )
            message = "The weights of the file are ratios of densities, so they tell pf"
            return *self._weighted_pf(), Diagnostic.passed("monte_carlo_file", message)
        if self.failures == self.rows:
            raise ValueError(
                f"all {self.rows:,} rows fail. Check the criterion, or if the file holds only failures, give pf"
            )
        if self.failures < FEWEST_SAMPLES:
            # This is the one-sided Clopper-Pearson bound.
            bound = stats.beta.ppf(0.95, self.failures + 1, self.rows - self.failures)
            raise ValueError(
                f"{self.failures} of {self.rows:,} rows fail, so pf is below {bound:.2g} with 95% "
                f"confidence. The indices need at least {FEWEST_SAMPLES} failures: check the criterion and its units"
            )
        pf = self.failures / self.rows
        pf_cov = ((1 - pf) / self.failures) ** 0.5
        if mismatch := self._describe_mismatch():
            message = (
                f"The file is no Monte Carlo sample of the stated inputs: {mismatch}. So its share of failures is not "
                "their pf, and the indices are wrong. Check the distributions, their units and their dependence"
            )
            return pf, pf_cov, Diagnostic.warning("monte_carlo_file", message)
        message = "The rows of the file follow the distribution of the inputs"
        return pf, pf_cov, Diagnostic.passed("monte_carlo_file", message)

    def check_pf(self, pf: float, pf_cov: float | None, *, has_chains: bool) -> list[Diagnostic]:
        """Return a warning if a table with safe rows contradicts ``pf``, or if its rows seem to lack their weights."""
        if self.failures == self.rows or self.rows < FEWEST_ROWS_TO_TEST:
            return []
        if self._has_unequal_weights():
            return self._check_weighted_pf(pf, pf_cov)
        if self._is_plausible_count(self.failures, pf, pf_cov):
            return []
        if mismatch := self._describe_mismatch():
            message = (
                f"The rows do not follow the stated inputs ({mismatch}), and they have no weights. If they are an "
                "importance sample, the indices are wrong without those: name that column, as in columns: {weight: w}. "
                "If they are the last level of a subset simulation, keep only the failures"
            )
            is_list_of_failures = self.failures > SHARE_OF_A_LIST_OF_FAILURES * self.rows
            return [] if has_chains or is_list_of_failures else [Diagnostic.warning("missing_weights", message)]
        # If the share of the safe rows agrees with pf, then g probably has the wrong sign.
        sign_seems_wrong = self._is_plausible_count(self.rows - self.failures, pf, pf_cov)
        message = (
            f"The file implies pf = {self.failures / self.rows:.3g}, not the given {pf:g}: its rows follow the "
            f"distribution of the inputs, and {self.failures:,} of {self.rows:,} fail. The indices depend on "
            f"pf, so check {'the sign of g' if sign_seems_wrong else 'it'}"
        )
        return [Diagnostic.warning("implied_pf", message)]

    def shows_the_inputs(self) -> bool:
        """Tell whether the table has safe rows too, and enough rows to show that they follow the inputs."""
        return self.failures < self.rows and self.rows >= FEWEST_ROWS_TO_TEST and not self._describe_mismatch()

    def _weighted_pf(self) -> tuple[float, float]:
        """Return the estimate of importance sampling, and its coefficient of variation."""
        mean, mean_square = self._failure_weight_sums / self.rows
        return float(mean), float(np.sqrt((mean_square / mean**2 - 1) / self.rows))

    def _check_weighted_pf(self, pf: float, pf_cov: float | None) -> list[Diagnostic]:
        if not self._is_whole_importance_sample():
            return []
        implied, implied_cov = self._weighted_pf()
        tolerance = PF_ROUNDING_ERROR + stats.norm.isf(SIGNIFICANCE_LEVEL / 2) * np.hypot(implied_cov, pf_cov or 0)
        if abs(np.log(implied / pf)) <= tolerance:
            return []
        message = f"The weights imply pf = {implied:.3g}, not the given {pf:g}. The indices depend on pf, so check it"
        return [Diagnostic.warning("implied_pf", message)]

    def _is_whole_importance_sample(self) -> bool:
        """Tell whether each weight is the inputs' density over the density from which all the rows were drawn.

        A row's weight times k / phi is then k over that unknown density, whose mean is 1 for any density k. Here k is
        the normal density that fits half of the rows in standard space, and the mean is taken over the other half.
        """
        d = len(self._inputs.names)
        if self.failures == self.rows or self.failures < FEWEST_SAMPLES or self.rows < max(FEWEST_ROWS_TO_TEST, 4 * d):
            return False
        try:
            u = Coordinates(self._inputs, self._subset).standard(None)
            fitted = stats.multivariate_normal(u[::2].mean(axis=0), np.cov(u[::2].T))
        except (ValueError, np.linalg.LinAlgError):
            return False
        with np.errstate(all="ignore"):
            log_ratios = fitted.logpdf(u[1::2]) - stats.norm.logpdf(u[1::2]).sum(axis=1)
            terms = np.exp(log_ratios + np.log(self._subset_weights[1::2]))
            error = terms.std() / np.sqrt(len(terms))
        allowed = stats.norm.isf(SIGNIFICANCE_LEVEL / 2) * error
        return bool(error < MOST_WEIGHT_SCALE_ERROR and abs(terms.mean() - 1) < allowed)

    def _is_plausible_count(self, failures: int, pf: float, pf_cov: float | None) -> bool:
        """Tell whether a two-sided binomial test accepts this count, for a probability within the error of ``pf``."""
        relative_error = PF_ROUNDING_ERROR + stats.norm.isf(SIGNIFICANCE_LEVEL / 2) * (pf_cov or 0)
        lowest_pf = pf / (1 + relative_error)
        highest_pf = min(1, pf * (1 + relative_error))
        chance_of_so_few = stats.binom.cdf(failures, self.rows, lowest_pf)
        chance_of_so_many = stats.binom.sf(failures - 1, self.rows, highest_pf)
        return bool(min(chance_of_so_few, chance_of_so_many) > SIGNIFICANCE_LEVEL / 2)

    def _has_unequal_weights(self) -> bool:
        return len(self._extreme_weights) > 1

    def _describe_mismatch(self) -> str:
        """Say how the rows depart from the distribution of the inputs, or return "" if they follow it.

        Rows that follow it become independent standard normals in standard space.
        """
        names = self._inputs.names
        has_infinite_values = ~np.isfinite(self._subset).all(axis=0)
        if has_infinite_values.any():
            return f"{names[has_infinite_values.argmax()]} is infinite in some rows"
        try:
            u = Coordinates(self._inputs, self._subset).standard(None)
        except OutsideSupport as outside:
            return outside.problem
        # The mean of n standard normals has variance 1 / n, and their mean square has variance 2 / n. So the statistic
        # of each input is about chi-square, with two degrees of freedom.
        chi_squares = len(u) * (u.mean(axis=0) ** 2 + ((u**2).mean(axis=0) - 1) ** 2 / 2)
        if stats.chi2.sf(chi_squares.sum(), 2 * len(names)) <= SIGNIFICANCE_LEVEL:
            return f"{names[chi_squares.argmax()]} does not follow its distribution"
        if pair := dependent_pair(u):
            return f"{names[pair[0]]} and {names[pair[1]]} depend on each other in another way"
        return ""
