import ast
import re
import subprocess
import sys
import tomllib
from importlib import metadata

import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

LAYERS = [
    "inputs",
    "models",
    "surrogates",
    "sampling",
    "learning",
    "sensitivity",
    "paper",
    "examples",
    "plots",
    "sample_files",
    "study",
    "cli",
    "compendium",
]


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


def test_imports_point_one_way():
    for path in (ROOT / "relsens_lib").rglob("*.py"):
        parts = path.relative_to(ROOT / "relsens_lib").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if parts[0] in LAYERS and isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).split(".")[0]
                assert target not in LAYERS[LAYERS.index(parts[0]) + 1 :], path


def test_the_book_builds_with_sound_links_and_local_mathematics(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "notebooks/01_theory.html").read_text(encoding="utf-8")
    assert re.search(r'src="\.\./_static/mathjax', page)
    assert not re.search(r'(src|<link[^>]*href)="http', page)


def test_the_sketches_for_extending_the_library_work():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(encoding="utf-8"), re.S)
    exec("\n".join(blocks), page := {})
    x = page["inputs"].sample(100, rng=0)
    assert abs(page["inputs"].from_standard(page["inputs"].to_standard(x, ["b", "a"]), ["b", "a"]) - x).max() < 1e-9
    assert abs(page["run"].pf / 0.01 - 1) < 4 * page["run"].pf_cov < 0.1
    assert abs(page["estimate"] - 1) < page["high"] - page["low"] < 0.15
