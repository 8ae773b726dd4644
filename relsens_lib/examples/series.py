"""A series system whose indices are known exactly."""

import numpy as np
import pandas as pd
from scipy import stats

from ..basics.common import Array
from ..inputs.nataf import Nataf

# A component fails beyond so many standard deviations, on either side.
_LIMIT = 3.2


class Series:
    """Independent components in series: failure is |X_i| > 3.2 for any i. The domain has 2 d parts with sharp edges."""

    def __init__(self, d: int = 3) -> None:
        self.inputs = Nataf({f"X{j + 1}": stats.norm() for j in range(d)})
        self._each = 2 * stats.norm.sf(_LIMIT)
        self._others_hold = (1 - self._each) ** (d - 1)
        self.pf = float(1 - self._others_hold * (1 - self._each))

    def limit_state(self, x: Array) -> Array:
        """Return g at each row of ``x``."""
        return _LIMIT - np.abs(x).max(axis=1)

    def exact_indices(self) -> pd.Series:
        """Return the four indices of each input, indexed by (input, kind)."""
        # A component matters only while all the others hold.
        total = self._others_hold * self._each * (1 - self._each) / (self.pf * (1 - self.pf))
        values = dict.fromkeys(["S", "S_ind"], total * self._others_hold) | dict.fromkeys(["ST", "ST_ind"], total)
        exact = pd.Series({(name, kind): value for name in self.inputs.names for kind, value in values.items()})
        return exact.rename_axis(["input", "kind"])
