import ast
import re
import subprocess
import sys
import tomllib
from functools import cache
from importlib import metadata
from importlib.util import resolve_name

import pytest
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

# Each package may import only those before it. The public names, the command's entry and the package itself come last.
LAYERS = [
    *("_version", "basics", "inputs", "surrogates", "core", "paper"),
    *("sampling", "learning", "indices", "decisions"),
    *("examples", "plots", "solvers", "study", "cli", "compendium"),
    *("_public", "__init__", "__main__"),
]
INPUT_LAYERS = ["marginals", "block", "base", "dependence", "fitting", "laws", "nataf", "vine", "from_openturns"]
INPUT_LAYERS += ["description", "__init__"]
# The imports that the docs and the lessons of 0.3.0 show, besides the public names and the lessons' own helpers.
SHOWN_IMPORTS = """
from relsens_lib import cli
from relsens_lib.compendium import charts, figures, open_notebook, sketches, tables
from relsens_lib.compendium.own_problem import OwnProblem, load_estimator, load_problem
from relsens_lib.examples import costly, engineering, held_out, truss_solver
from relsens_lib.examples.engineering import Footing, SeaStates
from relsens_lib.examples.problems import Problem
from relsens_lib.examples.reference import by_critical_load, by_sampling, load_indices
from relsens_lib.examples.series import Series
from relsens_lib.examples.systems import RandomSystem
from relsens_lib.indices import cloud, pairs
from relsens_lib.indices.estimate import Estimate, weighted_mean
from relsens_lib.indices.failures import Failures
from relsens_lib.indices.kde import kde
from relsens_lib.indices.pairs import pairs
from relsens_lib.inputs.base import Block, Inputs
from relsens_lib.paper import density
from relsens_lib.paper.estimator import closed_index
from relsens_lib.plots import history_figure
from relsens_lib.study.report import Report, load_results
"""


def imports_of(source, module):
    """Each module of the library that the source imports, at its top or anywhere else, as in "core.run"."""
    home = f"relsens_lib.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(source)):
        targets = []
        if isinstance(node, ast.Import):
            targets = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), home)
            is_package = (ROOT / base.replace(".", "/")).is_dir()
            targets = [f"{base}.{alias.name}" for alias in node.names] if is_package else [base]
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func) and node.args:
            name = getattr(node.args[0], "value", None)
            targets = [resolve_name(name, home)] if isinstance(name, str) else []
        yield from (target.partition(".")[2] for target in targets if target.startswith("relsens_lib."))


@cache
def library_imports():
    """Each module of the library, with each module of the library that it imports."""
    library = ROOT / "relsens_lib"
    paths = set(library.rglob("*.py")) - set(library.glob("study/templates/**/*"))
    sources = {".".join(path.relative_to(library).with_suffix("").parts): path.read_text("utf-8") for path in paths}
    return [(module, target) for module, source in sources.items() for target in imports_of(source, module)]


def points_upwards(module, target):
    (package, *within), (other, *within_other) = module.split("."), target.split(".")
    if package == other == "inputs":
        return INPUT_LAYERS.index(within_other[0]) > INPUT_LAYERS.index(within[0])
    return LAYERS.index(other) > LAYERS.index(package)


def test_the_readmes_example_runs(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    exec(code, namespace := {})
    assert len(code.splitlines()) <= 10
    assert repr(namespace["indices"]) in capsys.readouterr().out


def installed_pins():
    pins = map(Requirement, (ROOT / "requirements.txt").read_text().splitlines())
    return [pin for pin in pins if not pin.marker or pin.marker.evaluate()]


def test_pins_environment_and_package_agree():
    pins = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in installed_pins()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, sum(project["optional-dependencies"].values(), project["dependencies"])):
        if needed.name == "openturns" and needed.name not in pins:
            continue
        assert metadata.version(needed.name) == pins[canonicalize_name(needed.name)] in needed.specifier
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip == {"pip": ["-r requirements.txt", "-e ."]}
    assert python.replace("python", ">") == project["requires-python"]


def test_every_pin_installs_on_the_oldest_python():
    """Debian 12 has 3.11.2, and a package may ask for a later patch release than the project does."""
    for pin in installed_pins():
        assert "3.11.2" in SpecifierSet(metadata.metadata(pin.name).get("Requires-Python", "")), pin


def modules_loaded_by(code):
    command = [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return [name.removeprefix("relsens_lib.") for name in loaded if name.startswith("relsens_lib.")]


@pytest.mark.slow
def test_the_papers_method_loads_its_own_ring_and_none_of_the_fitting():
    loaded = modules_loaded_by("import relsens_lib.paper, relsens_lib.inputs.dependence.gaussian")
    assert {name.split(".")[0] for name in loaded} == set(LAYERS[: LAYERS.index("paper") + 1])
    assert not [name for name in loaded if "fitting" in name]


@pytest.mark.slow
def test_a_worker_loads_only_what_it_needs():
    loaded = modules_loaded_by("import relsens_lib.solvers.parallel.tasks")
    assert {name.split(".")[0] for name in loaded} == {"_version", "basics", "core", "solvers"}


@pytest.mark.slow
def test_the_imports_that_the_last_release_shows_work():
    assert "indices.kde" in modules_loaded_by(SHOWN_IMPORTS)


@pytest.mark.slow
def test_imports_point_one_way():
    assert [pair for pair in library_imports() if points_upwards(*pair)] == []


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    from ..learning.active import active_learning",
        "if TYPE_CHECKING:\n    from .. import learning",
        "import relsens_lib.learning.active",
        "import_module('..learning.active', __package__)",
    ],
)
def test_a_hidden_import_is_seen(source):
    (target,) = imports_of(source, "core.run")
    assert points_upwards("core.run", target)


def test_the_sketches_for_extending_the_library_work():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(encoding="utf-8"), re.S)
    exec("\n".join(blocks), page := {})
    x = page["inputs"].sample(100, rng=0)
    assert abs(page["inputs"].from_standard(page["inputs"].to_standard(x, ["b", "a"]), ["b", "a"]) - x).max() < 1e-9
    assert abs(page["run"].pf / 0.01 - 1) < 4 * page["run"].pf_cov < 0.1
    assert abs(page["estimate"] - 1) < page["high"] - page["low"] < 0.15
