"""Setting up a study's model to run in this process, on local workers or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib

from ..solvers.model import Model
from ..solvers.traits import traits_of
from .model_keys import criterion_options
from .spec import Study

# A running Dask scheduler answers in far fewer seconds than this, so after them its address is taken to be wrong.
_SCHEDULER_TIMEOUT = 15


def build_model(study: Study) -> Model:
    """Wrap the study's function or program in a ``Model`` with its criterion, its local workers and its journal."""
    function = study.limit_state
    assert function
    options: dict[str, Any]
    # A formula that is the whole model has no outputs, and applies its criterion itself.
    if study.failure and traits_of(function).output_names:
        options = criterion_options(study.failure, study.inputs, study.constants)
        options["failed_calls"] = study.failed_calls
    else:
        options = {"modes": study.modes}
    return Model(function, vectorized=study.vectorized, n_jobs=study.workers, journal=study.journal, **options)


@contextmanager
def open_model(study: Study) -> Iterator[Model | None]:
    """Yield the study's model, or None if it has none. Within the block, calls go to its Dask cluster, if any."""
    if study.limit_state is None:
        yield None
        return
    model = build_model(study)
    if study.dask is None:
        yield model
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("The key dask needs Dask: pip install 'dask[distributed]'") from None
    with Client(study.dask, timeout=_SCHEDULER_TIMEOUT), joblib.parallel_config(backend="dask"):
        # Under this backend, -1 stands for all the workers of the cluster.
        model.n_jobs = -1
        yield model


def count_workers(study: Study) -> int:
    """Return the number of local workers, where -1 in the study stands for one on each core."""
    return joblib.cpu_count() if study.workers == -1 else study.workers
