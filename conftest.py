"""Settings for the tests, which the notebooks' kernels inherit under nbval."""

import base64
import os
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import settings
from nbval.plugin import IPyNbCell

os.environ.update(RELSENS_CHECK="1", TQDM_DISABLE="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
# glibc then reuses the memory of large arrays, since fresh pages are slow.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**28), MALLOC_TRIM_THRESHOLD_=str(2**28))
_STARTUP = [str(Path(__file__).parent / "tests/startup"), os.environ.get("PYTHONPATH")]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, _STARTUP))
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

LONGEST_FILES = (
    *("test_learning", "test_book", "06_monopile", "12_active_learning", "test_reweighting", "test_learning_journal"),
    *("test_domain", "15_from_data", "test_reruns", "test_study", "10_your_own_problem", "04_nonlinear_function"),
    *("05_short_column", "03_method", "09_many_inputs", "test_vines", "test_statements", "test_sobol"),
)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Put the longest files first, so that the workers end together. Each file keeps its own order."""
    places = {name: place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def _pictures(outputs: list[dict]) -> list[bytes]:
    return [base64.b64decode(out["data"]["image/png"]) for out in outputs if "image/png" in out.get("data", {})]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Iterator[None]:
    """nbval skips images, so compare those of each notebook cell here, once it has run."""
    yield
    if isinstance(item, IPyNbCell):
        from relsens_lib.compendium.pictures import same_picture  # NumPy must not load before its threads are set

        for drawn, stored in zip(_pictures(item.test_outputs), _pictures(item.cell.outputs), strict=True):
            assert same_picture(drawn, stored), f"The figure stored with cell {item.cell_num} is not the one it draws"
