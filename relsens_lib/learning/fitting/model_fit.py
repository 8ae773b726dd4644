"""The surrogate of a whole model, as it is fitted again after each batch of calls.

A point at which the model gives no answer is not known to be safe. So the region of such points is learnt as one more
failure mode, the *unanswered mode*, which follows the model's own modes. The final surrogate leaves it out.
"""

from dataclasses import replace

import numpy as np

from ...basics.common import Array
from ...surrogates.features import Features
from ...surrogates.kernel import Kernel
from ...surrogates.surrogate import Surrogate
from .piece_search import assign_new_calls, improve_pieces
from .pieces import PieceFitter, Pieces

# Noise or roughness above this share of a kernel's linear term moves several percent of the failures across g = 0.
HARMFUL_ROUGHNESS_SHARE = 0.02
# A length scale below this many standard deviations of an input suggests a jump. Smooth models have twice this or more,
# and jumps have a quarter of it. With half of this limit, some jumps and sharp corners get no warning.
SHORT_LENGTH_SCALE = 1.0


class ModelFit:
    """The pieces of each of a model's ``modes``, or of g itself if it names none.

    Attributes
    ----------
    surrogate : Surrogate
        The latest fit, with the unanswered mode as its last column.
    """

    surrogate: Surrogate

    def __init__(self, features: Features, modes: tuple[str, ...]) -> None:
        self._features = features
        self._modes = modes
        self._unanswered_column = max(len(modes), 1)
        self._pieces_by_column = [Pieces()] * (self._unanswered_column + 1)

    def update(self, x: Array, g: Array, rng: np.random.Generator, *, search: bool) -> None:
        """Fit to the margins ``g`` at ``x``, which begin with the earlier calls. ``search`` looks for better pieces."""
        margins = np.c_[g, _margin_of_unanswered_mode(g)]
        branches = []
        for column, earlier in enumerate(self._pieces_by_column):
            fitter = PieceFitter(self._features, x, margins[:, column])
            pieces = assign_new_calls(fitter, earlier)
            if search:
                pieces = improve_pieces(fitter, pieces, rng)
            self._pieces_by_column[column] = pieces
            branches += pieces.to_branches(column)
        self.surrogate = Surrogate(self._modes, x, margins, tuple(branches))

    def final_surrogate(self) -> Surrogate:
        """Return the surrogate of the model's own modes."""
        branches = tuple(branch for branch in self.surrogate.branches if branch.column != self._unanswered_column)
        return replace(self.surrogate, g=self.surrogate.g[:, : self._unanswered_column], branches=branches)

    def unanswered_branches(self) -> Array:
        """Tell for each branch of the surrogate whether it belongs to the unanswered mode."""
        return np.array([branch.column == self._unanswered_column for branch in self.surrogate.branches], bool)

    def calls_by_branch(self) -> list[Array]:
        """Tell for each branch of the surrogate which of the calls belong to it."""
        return [
            np.isin(pieces.assignment, members)
            for pieces in self._pieces_by_column
            for members in pieces.members().values()
        ]

    @property
    def kernels(self) -> list[Kernel]:
        return [process.kernel for process in self.surrogate.processes]

    @property
    def seems_noisy(self) -> bool:
        """Whether the calls scatter about the surrogate by enough to matter."""
        return any(kernel.noise_std > HARMFUL_ROUGHNESS_SHARE * kernel.linear_std for kernel in self.kernels)

    @property
    def seems_to_jump(self) -> bool:
        """Whether a Matérn term is both short and large, as it becomes when it must follow a jump or a corner."""
        short = [kernel for kernel in self.kernels if kernel.length_scales.min() < SHORT_LENGTH_SCALE]
        return any(kernel.matern_std > HARMFUL_ROUGHNESS_SHARE * kernel.linear_std for kernel in short)


def _margin_of_unanswered_mode(g: Array) -> Array:
    """Return a margin that fails wherever the model gave no answer. It is infinite, since only its sign is known."""
    has_no_answer = np.isnan(g[:, 0])
    return np.where(has_no_answer, -np.inf, np.inf)
