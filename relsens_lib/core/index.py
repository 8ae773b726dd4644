"""One sensitivity measure of one input."""

from typing import NamedTuple

_ELASTICITY = "change of pf in % for 1% more"
# These kinds of index have a unit. Every other kind is a share of the variance.
_UNITS = {"mean": _ELASTICITY, "std": _ELASTICITY, "EVPPI": "value of information"}


class Index(NamedTuple):
    """One index with its 95% interval. The limits are NaN if the estimator gives none."""

    input: str
    kind: str
    estimate: float
    low: float
    high: float

    @property
    def is_share(self) -> bool:
        """Whether this is a share of the variance, whose true value lies between 0 and 1."""
        return self.kind not in _UNITS

    @property
    def quantity(self) -> str:
        """What the index measures, in words for the axis of a figure."""
        return _UNITS.get(self.kind, "share of the variance")

    @property
    def magnitude(self) -> float:
        """The value by which it ranks. A negative elasticity is a real effect, but a negative share is only noise."""
        return self.estimate if self.is_share else abs(self.estimate)
