"""A plain Monte Carlo sample implies its own failure probability, which should agree with the stated one."""

import numpy as np
from scipy import stats

from ...core.common import Array
from ...core.diagnostics import Diagnostic
from ...core.limits import FEWEST_SAMPLES
from ...indices.output import dependent_pair
from ...inputs.base import Coordinates, Inputs, OutsideSupport

FALSE_ALARM = 1e-4  # the chance with which either test here rejects a sound file
ROUNDING = 0.05  # the relative error of a pf that is quoted to two digits
# Tested rows. The fewest still show the shift of 1.2 deviations that failures at pf = 0.3 have, among 100 inputs.
FEWEST_ROWS, MOST_ROWS = 200, 10_000


class Census:
    """The number of rows and of failures in a file, and a random choice of its rows."""

    def __init__(self, inputs: Inputs) -> None:
        self.rows = self.failures = 0
        self._inputs, self._rng = inputs, np.random.default_rng(0)
        self._chosen, self._lots = np.empty((0, len(inputs.names))), np.empty(0)
        self._extreme_weights: set[float] = set()

    def count(self, x: Array, failed: Array, weights: Array | None) -> None:
        """Take in more rows. Each draws a lot, and those with the lowest lots so far are kept."""
        self.rows += len(x)
        self.failures += int(failed.sum())
        if weights is not None and len(weights):
            self._extreme_weights |= {weights.min(), weights.max()}
        lots = np.concatenate([self._lots, self._rng.random(len(x))])
        lowest = np.argpartition(lots, MOST_ROWS)[:MOST_ROWS] if len(lots) > MOST_ROWS else slice(None)
        self._chosen, self._lots = np.concatenate([self._chosen, x])[lowest], lots[lowest]

    def implied(self) -> tuple[float, float, list[Diagnostic]]:
        """pf and its c.o.v. if the rows are a Monte Carlo sample, and what to warn of if they seem to be none."""
        if len(self._extreme_weights) > 1:
            raise ValueError("its rows have weights, so it does not tell pf. Give pf, or set weight to None in columns")
        if self.failures == self.rows:
            raise ValueError(
                f"all {self.rows:,} rows fail. Check the criterion, or if the file holds only failures, give pf"
            )
        if self.failures < FEWEST_SAMPLES:
            bound = stats.beta.ppf(0.95, self.failures + 1, self.rows - self.failures)
            raise ValueError(
                f"{self.failures} of {self.rows:,} rows fail, so pf is below {bound:.2g} with 95% "
                f"confidence. The indices need at least {FEWEST_SAMPLES} failures: check the criterion and its units"
            )
        pf, misfit = self.failures / self.rows, self._misfit()
        doubt = (
            f"The file is no Monte Carlo sample of the stated inputs: {misfit}. So its share of failures is not their "
            "pf, and the indices are wrong. Check the distributions, their units and their dependence"
        )
        sound = Diagnostic.passed("monte_carlo_file", "The rows of the file follow the distribution of the inputs")
        finding = Diagnostic.warning("monte_carlo_file", doubt) if misfit else sound
        return pf, ((1 - pf) / self.failures) ** 0.5, [finding]

    def check_pf(self, pf: float, pf_cov: float | None) -> list[Diagnostic]:
        """Return a warning if the share of failures contradicts ``pf``."""
        if self.failures == self.rows or self._fits(self.failures, pf, pf_cov) or not self._is_plain_monte_carlo():
            return []
        mirrored = self._fits(self.rows - self.failures, pf, pf_cov)
        message = (
            f"The file implies pf = {self.failures / self.rows:.3g}, not the given {pf:g}: its rows follow the "
            f"distribution of the inputs, and {self.failures:,} of {self.rows:,} fail. The indices depend on "
            f"pf, so check {'the sign of g' if mirrored else 'it'}"
        )
        return [Diagnostic.warning("implied_pf", message)]

    def _fits(self, failures: int, pf: float, pf_cov: float | None) -> bool:
        """Whether the binomial error explains this count, for some probability within the error of ``pf``."""
        slack = ROUNDING + stats.norm.isf(FALSE_ALARM / 2) * (pf_cov or 0)
        lowest, highest = pf / (1 + slack), min(1, pf * (1 + slack))
        tails = stats.binom.cdf(failures, self.rows, lowest), stats.binom.sf(failures - 1, self.rows, highest)
        return bool(min(tails) > FALSE_ALARM / 2)

    def _is_plain_monte_carlo(self) -> bool:
        return len(self._extreme_weights) <= 1 and self.rows >= FEWEST_ROWS and not self._misfit()

    def _misfit(self) -> str:
        """What speaks against rows that are independent standard normals in standard space, if anything does."""
        names = self._inputs.names
        if (infinite := ~np.isfinite(self._chosen).all(axis=0)).any():
            return f"{names[infinite.argmax()]} is infinite in some rows"
        try:
            u = Coordinates(self._inputs, self._chosen).standard(None)
        except OutsideSupport as outside:
            return outside.problem
        misfits = len(u) * (u.mean(axis=0) ** 2 + ((u**2).mean(axis=0) - 1) ** 2 / 2)
        if stats.chi2.sf(misfits.sum(), 2 * len(names)) <= FALSE_ALARM:
            return f"{names[misfits.argmax()]} does not follow its distribution"
        if pair := dependent_pair(u):
            return f"{names[pair[0]]} and {names[pair[1]]} depend on each other in another way"
        return ""
