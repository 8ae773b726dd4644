"""What drives failure in a study: the indices, their routes, and both again for each named mode."""

from functools import cached_property

import numpy as np

from ..core.indices import Indices
from ..core.routes import Routes
from ..indices.closed import ClosedIndices
from ..indices.failures import Failures
from ..indices.routes import estimate_routes, most_calls_per_redraw
from ..indices.sobol import four_indices
from ..solvers.model import Model
from .analysis import is_quick
from .model_keys import FormulaModel
from .spec import Study, groups_and_other_inputs
from .summary import Mode
from .verdict import limits_of_run
from .warning_log import describe_error

# A formula costs less than learning its failure domain does, so its routes take this many redraws on itself.
FORMULA_REDRAWS = 10_000
# With fewer redraws than this, the model would settle no route that the samples leave open.
FEWEST_USEFUL_REDRAWS = 100
# The drivers are found for this many modes, which are the likeliest.
MOST_MODES = 12


class Drivers:
    """Finds the drivers of each group, and of each input that is in no group.

    Without a ``study`` and its ``model``, no call is made.
    """

    def __init__(
        self, failures: Failures, groups: dict[str, list[str]], study: Study | None = None, model: Model | None = None
    ) -> None:
        self._failures = failures
        self._groups = groups
        self._players = groups_and_other_inputs(failures.inputs, groups)
        self._study = study
        self._model = model
        self._advice = "Set extra_calls" if model else "Add the limit_state and set extra_calls"

    @cached_property
    def without_calls(self) -> ClosedIndices:
        """The indices, the routes and the test of the rows share this, so that a failure domain is learnt only once."""
        return ClosedIndices(self._failures, how_to_allow_calls=self._advice)

    def _on_model(self, n: int, stream: int) -> ClosedIndices:
        assert self._study
        # The stream makes these random numbers independent of the others that come from the study's seed.
        rng = np.random.default_rng([self._study.seed, stream])
        return ClosedIndices(self._failures, limit_state=self._model, n=n, rng=rng, how_to_allow_calls=self._advice)

    def indices(self) -> Indices:
        """Return the four indices, for which the model is called only if the study has ``extra_calls``."""
        extra_calls = self._study.extra_calls if self._study else 0
        return four_indices(self._on_model(extra_calls, 1) if extra_calls else self.without_calls, self._players)

    def routes(self, indices: Indices) -> Routes:
        """Return the routes. A model other than a formula is called only if the samples leave some of them open."""
        study = self._study
        if study and is_quick(study, self._model) and isinstance(study.limit_state, FormulaModel):
            return estimate_routes(self._on_model(FORMULA_REDRAWS, 4), self._players, indices)
        routes = estimate_routes(self.without_calls, self._players, indices)
        if study and any(found.code == "unsettled_routes" for found in routes.diagnostics):
            # They may cost as much again as the run did if calls are cheap, and else as much as one index for each.
            allowed = self._failures.run.calls if is_quick(study, self._model) else 0
            allowed = max(allowed, study.extra_calls * len(self._players))
            n = min(allowed // most_calls_per_redraw(self._failures.inputs, self._players), FORMULA_REDRAWS)
            if n >= FEWEST_USEFUL_REDRAWS:
                return estimate_routes(self._on_model(n, 4), self._players, indices)
        return routes

    def modes(self) -> dict[str, Mode]:
        """Return the probability of each named mode that fails, with the drivers of the likeliest."""
        run = self._failures.run
        ranked = sorted((name for name in run.modes if run.modes[name]), key=lambda name: -run.modes[name])
        return {
            name: self._mode(name, with_drivers=len(run.modes) > 1 and place < MOST_MODES)
            for place, name in enumerate(ranked)
        }

    def _mode(self, name: str, *, with_drivers: bool) -> Mode:
        limits = [self._failures.run.modes[name]]
        try:
            run = self._failures.run.of_mode(name)
            limits += limits_of_run(run)
            if not with_drivers:
                return Mode(limits=limits)
            # The calls that a study allows are meant for the whole system, so only a quick model is called here.
            is_free = self._study and is_quick(self._study, self._model) and not self._study.extra_calls
            drivers = Drivers(Failures(run), self._groups, self._study if is_free else None, self._model)
            indices = drivers.indices()
            return Mode(limits=limits, indices=indices, routes=drivers.routes(indices))
        except ValueError as error:
            return Mode(limits=limits, problem=describe_error(error))
