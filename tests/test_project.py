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

# Each package may import only those before it. The first three are the paper's ring, and the next four go past it.
LAYERS = [
    *("inputs", "core", "paper"),
    *("sampling", "learning", "indices", "decisions"),
    *("examples", "plots", "solvers", "study", "cli", "compendium"),
]
# The input models may use these modules of the core, which themselves import nothing else from the library.
BASICS = {"core.common", "core.diagnostics", "core.silence"}


@cache
def library_imports():
    """Each module of a package, with each module of the library that it imports, both as in "core.run"."""
    pairs = []
    for path in set((ROOT / "relsens_lib").rglob("*.py")) - set((ROOT / "relsens_lib").glob("study/templates/**/*")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                targets = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                targets = [f"{base}.{alias.name}" for alias in node.names] if base == "relsens_lib" else [base]
            else:
                continue
            for target in targets:
                if parts[1] in LAYERS and target.startswith("relsens_lib") and not target.startswith("relsens_lib._"):
                    pairs.append((".".join(parts[1:]), target.removeprefix("relsens_lib.")))
    return pairs


def package(module):
    return module.split(".")[0]


def test_the_readmes_example_runs(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
    exec(code, namespace := {})
    assert len(code.splitlines()) <= 10
    assert repr(namespace["indices"]) in capsys.readouterr().out


def test_pins_environment_and_package_agree():
    pins = dict(line.split("==") for line in (ROOT / "requirements.txt").read_text().splitlines())
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, sum(project["optional-dependencies"].values(), project["dependencies"])):
        assert metadata.version(needed.name) == pins[canonicalize_name(needed.name)] in needed.specifier
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip == {"pip": ["-r requirements.txt", "-e ."]}
    assert python.replace("python", ">") == project["requires-python"]


def test_every_pin_installs_on_the_oldest_python():
    """Debian 12 has 3.11.2, and a package may ask for a later patch release than the project does."""
    for line in (ROOT / "requirements.txt").read_text().splitlines():
        needs = metadata.metadata(line.partition("==")[0]).get("Requires-Python", "")
        assert "3.11.2" in SpecifierSet(needs), line


@pytest.mark.slow
def test_the_paper_needs_only_the_core_and_the_inputs():
    ring = {"inputs", "core", "paper"}
    assert {package(target) for module, target in library_imports() if package(module) in ring} == ring


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "packages"), [("paper", {"inputs", "core", "paper"}), ("solvers.parallel.tasks", {"core", "solvers"})]
)
def test_a_student_and_a_worker_load_only_what_they_need(module, packages):
    code = f"import sys, relsens_lib.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {name.split(".")[1] for name in loaded if name.startswith("relsens_lib.")} == {*packages, "_version"}


def test_imports_point_one_way():
    for module, target in library_imports():
        if module in BASICS or (package(module), package(target)) == ("inputs", "core"):
            assert target in BASICS, module
        else:
            assert package(target) in LAYERS[: LAYERS.index(package(module)) + 1], f"{module} imports {target}"


def test_the_sketches_for_extending_the_library_work():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(encoding="utf-8"), re.S)
    exec("\n".join(blocks), page := {})
    x = page["inputs"].sample(100, rng=0)
    assert abs(page["inputs"].from_standard(page["inputs"].to_standard(x, ["b", "a"]), ["b", "a"]) - x).max() < 1e-9
    assert abs(page["run"].pf / 0.01 - 1) < 4 * page["run"].pf_cov < 0.1
    assert abs(page["estimate"] - 1) < page["high"] - page["low"] < 0.15
