"""A fresh environment has all that icefem imports."""

import ast
import re
import sys
import tomllib
from importlib import metadata

from commands import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]}


def listed(name, pattern):
    return set(map(canonicalize_name, re.findall(pattern, (ROOT / name).read_text(), re.MULTILINE)))


def test_every_import_is_pinned():
    imported = set()
    for folder in ("icefem", "forms", "experiments", "benchmarks", "gallery", "scripts", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import):
                    imported |= {alias.name.split(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    imported.add(node.module.split(".")[0])
    pinned, providers = listed("requirements.txt", r"^([\w.-]+)=="), metadata.packages_distributions()
    others = (imported & providers.keys()) - sys.stdlib_module_names - {"icefem"}
    assert "numpy" in others and pinned >= DECLARED
    assert [name for name in others if not pinned & set(map(canonicalize_name, providers[name]))] == []


def test_conda_gets_every_dependency():
    renamed = {
        "dolfinx-solver-real": "fenics-dolfinx",
        "gmsh": "python-gmsh",
        "matplotlib": "matplotlib-base",
    }
    assert {renamed.get(name, name) for name in DECLARED} <= listed(
        "docker/environment.yml", r"^  - ([\w-]+)"
    )
