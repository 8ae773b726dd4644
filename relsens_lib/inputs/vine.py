"""Inputs joined by a vine copula, which pyvinecopulib states or fits. ``dependence/vine.py`` has the transforms."""

import copy
from collections.abc import Mapping
from typing import Any

from ..basics.common import listing
from ..basics.diagnostics import Diagnostic, warn
from .base import Inputs, continuous_marginals
from .dependence.vine import VineBlock
from .dependence.vine_structure import vine_library
from .fitting.dependence_checks import check_fitted_dependence
from .fitting.fitted_blocks import FittedVineBlock, fit_vine
from .fitting.joint_measurements import as_joint_measurements

# With fewer rows than this, no family can be told from the others, and so the tails are a guess.
_FEWEST_ROWS_FOR_TAILS = 100


class Vine(Inputs):
    """Any number of inputs with tail dependence, joined by a vine copula.

    ``Joint`` adds further inputs. Each input has all four indices. A group has those for which the vine admits an
    ordering, and the others are left out with a warning. ``to_standard`` and ``from_standard`` take the nearest
    admitted ordering by default, and refuse any that is not admitted.

    Parameters
    ----------
    marginals : mapping
        A continuous SciPy distribution for each name, in the order of the copula's variables.
    copula : pyvinecopulib.Vinecop
        The dependence. It is copied, so a later change to it has no effect.
    units : mapping, optional
        The unit of each name, for axes and tables.

    Examples
    --------
    >>> import numpy as np
    >>> import pyvinecopulib as pv
    >>> from scipy import stats
    >>> pair = pv.Bicop(family=pv.BicopFamily.gumbel, parameters=np.array([[2.0]]))
    >>> chain = pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2, 3], 1), pair_copulas=[[pair, pair]])
    >>> loads = Vine({name: stats.norm() for name in "abc"}, chain)
    >>> print(loads.from_standard([3, 0, 0]).round(1))  # one high load brings two more
    [3.  2.8 2.7]
    """

    def __init__(self, marginals: Mapping[str, Any], copula: Any, *, units: Mapping[str, str] | None = None) -> None:
        wrapped = continuous_marginals(marginals, "be joined by a vine")
        if not isinstance(copula, vine_library().Vinecop):
            raise ValueError(f"copula must be a pyvinecopulib.Vinecop, not {type(copula).__name__}")
        if copula.dim != len(wrapped):
            raise ValueError(f"The copula joins {copula.dim} variables, but there are {len(wrapped)} marginals")
        if "d" in copula.var_types:
            raise ValueError("The copula has discrete variables, but the inputs of a vine must be continuous")
        self.marginals = dict(marginals)
        self.copula = copy.deepcopy(copula)
        block = VineBlock(wrapped, copy.deepcopy(copula))
        super().__init__(block.names, [block], units)

    @classmethod
    def fit(cls, marginals: Mapping[str, Any], data: Any, *, units: Mapping[str, str] | None = None) -> "Vine":
        """Choose and fit a vine to the ranks of joint measurements.

        The trees are chosen as by Dissmann, Brechmann, Czado and Kurowicka (2013). Each pair copula is the best by
        the Bayesian information criterion, among independence and the Gaussian, Clayton, Gumbel, Frank, Joe, Student,
        BB1 and Tawn copulas with their rotations.

        Parameters
        ----------
        marginals : mapping
            A continuous SciPy distribution for each name, which ``marginal`` may have fitted to the same data.
        data : data frame
            At least 20 rows, with a column for each name. A row with NaN is left out. Ties are allowed for.
        units : mapping, optional
            The unit of each name, for axes and tables.

        Returns
        -------
        Vine

        Warns
        -----
        ReliabilityWarning
            If there are fewer than 100 rows, if the gaps are not random, if ties hide much, or if the fit is poor.

        Examples
        --------
        >>> import relsens_lib as rs
        >>> from relsens_lib.examples.engineering import SeaStates
        >>> sea = SeaStates()
        >>> vine = rs.Vine.fit(sea.marginals, sea.measure(500, rng=0))
        >>> vine.names
        ('U', 'Hs', 'Tp')
        """
        wrapped = continuous_marginals(marginals, "be joined by a vine")
        names = [marginal.name for marginal in wrapped]
        measurements = as_joint_measurements(data, names)
        copula = fit_vine(measurements)
        vine = cls(marginals, copula, units=units)
        block = FittedVineBlock(wrapped, copula, measurements)
        vine._blocks = [(block, list(range(len(names))))]
        if len(measurements) < _FEWEST_ROWS_FOR_TAILS:
            message = (
                f"{len(measurements)} rows are too few to show how the extremes of {listing(names)} coincide, so the "
                "vine's tails are a guess. data_uncertainty tells how far that may move pf"
            )
            warn(Diagnostic.warning("few_rows", message))
        warn(*check_fitted_dependence(block))
        return vine
