"""A fresh environment has all that icefem imports."""

import ast
import os
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from commands import ROOT, python
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CPU = Path("/proc/cpuinfo")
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


@pytest.mark.slow
@pytest.mark.skipif("avx2" not in CPU.read_text() if CPU.exists() else True, reason="needs AVX2")
def test_forms_that_come_compiled_need_no_compiler(tmp_path):
    compiled = os.environ | {"ICEFEM_COMPILED": str(tmp_path / "compiled")}
    python(ROOT / "scripts" / "compile_forms.py", "ssa", "flowline", "land", env=compiled)
    script = """
import icefem
geometry = {"bed": "-abs(x) / 50", "thickness": "200 * (abs(x) < 5e3)"}
friction = {"law": "weertman", "coefficient": 5e4}
glacier = icefem.Glacier(mesh={"x": (-9e3, 9e3), "cells": [30]}, geometry=geometry, friction=friction)
assert icefem.run(glacier, "ssa", icefem.Time(end=1)).summary["converged"]
"""
    bare = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "CC": "false"}
    python("-c", script, ranks=2, env=compiled | bare)
    assert python("-c", script, env=os.environ | bare, status=None).returncode
