"""Where a study's model runs: here, on local workers, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import joblib

from ..solvers.model import Model
from ..solvers.traits import traits_of
from .model_keys import criterion_options
from .spec import Study

PATIENCE = 15  # seconds for a scheduler to answer. A running one takes far less, so the address is then wrong


def model_of(study: Study) -> Model:
    function = study.limit_state
    assert function
    options: dict[str, Any] = {"modes": study.modes}
    if study.failure and traits_of(function).output_names:
        options = criterion_options(study.failure, study.inputs, study.constants)
        options["failed_calls"] = study.failed_calls
    return Model(function, vectorized=study.vectorized, n_jobs=study.workers, journal=study.journal, **options)


@contextmanager
def limit_state(study: Study) -> Iterator[Model | None]:
    """The study's model with its workers and journal, on its Dask cluster if it names one."""
    if study.limit_state is None:
        yield None
        return
    model = model_of(study)
    if study.dask is None:
        yield model
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("The key dask needs Dask: pip install 'dask[distributed]'") from None
    with Client(study.dask, timeout=PATIENCE), joblib.parallel_config(backend="dask"):
        model.n_jobs = -1
        yield model
