"""Iteration counts, on one rank and several."""

import json

import pytest
from commands import ROOT, python
from glaciers import changed, difference, slab
from marks import full_size
from setups.ismip import periodic

import icefem
from icefem.solvers import presets
from icefem.solvers.linear import LinearSolver
from icefem.solvers.smoothers import IncompleteFactors

SCRIPT = """
import json, sys
import icefem
from icefem.parallel import WORLD
from setups.ismip import periodic

rows = []
for model, *size in json.loads(sys.argv[1]):
    summary = icefem.run(periodic(*size), model).summary
    rows.append([summary[key] for key in ("nonlinear_iterations", "linear_iterations", "max_surface_speed")])
if WORLD.rank == 0:
    print(json.dumps(rows))
"""
LIMITS = {"stokes": (12, 25), "blatter-pattyn": (10, 15)}


@pytest.fixture
def recoveries(monkeypatch):
    """Whether each call of a class's `strengthen` found something to try."""

    def watch(owner):
        found, strengthen = [], owner.strengthen

        def noted(*arguments):
            found.append(strengthen(*arguments))
            return found[-1]

        monkeypatch.setattr(owner, "strengthen", noted)
        return found

    return watch


def iteration_counts(model, experiment, length, cells, layers):
    summary = icefem.run(
        periodic(experiment, length, cells, layers), model, solver=icefem.Solver(linear="multigrid")
    ).summary
    return summary["nonlinear_iterations"], summary["linear_iterations"] / summary["nonlinear_iterations"]


@pytest.mark.slow
@pytest.mark.parametrize(("experiment", "length"), [("A", 5e3), ("A", 80e3), ("C", 5e3), ("C", 80e3)])
@pytest.mark.parametrize(("model", "cells", "layers"), [("stokes", 8, 2), ("blatter-pattyn", 24, 8)])
def test_counts_hold_under_refinement(model, cells, layers, experiment, length):
    coarse, fine = (
        iteration_counts(model, experiment, length, cells * factor, layers * factor) for factor in (1, 2)
    )
    assert max(coarse[0], fine[0]) <= LIMITS[model][0]
    assert max(coarse[1], fine[1]) < LIMITS[model][1]
    assert fine[1] < 1.5 * coarse[1]


@pytest.mark.slow
@pytest.mark.parametrize("most", [2, full_size(4)])
def test_counts_and_answers_hold_on_more_ranks(most):
    cases = [
        ["blatter-pattyn", "A", 20e3, 32, 8],
        ["blatter-pattyn", "C", 20e3, 32, 8],
        ["stokes", "A", 20e3, 12, 2],
        ["stokes", "C", 20e3, 12, 2],
    ]
    serial, *parallel = (
        json.loads(python("-c", SCRIPT, json.dumps(cases), ranks=ranks, cwd=ROOT / "experiments").stdout)
        for ranks in (1, most)
    )
    for rows in parallel:
        for case, (newton, krylov, peak), (newton_alone, krylov_alone, peak_alone) in zip(
            cases, rows, serial, strict=True
        ):
            assert newton <= LIMITS[case[0]][0]
            assert krylov / newton < min(1.5 * krylov_alone / newton_alone, LIMITS[case[0]][1])
            assert peak == pytest.approx(peak_alone, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stokes", "blatter-pattyn", "w-sia", "molho", "ssa"])
def test_multigrid_gives_the_direct_answer(model):
    glacier = periodic("C", 20e3, 24 if model in ("molho", "ssa") else 6, 3)
    glacier = changed(
        glacier, friction=icefem.Friction(law="linear", coefficient="1000 + 500 * sin(2 * pi * x / 20e3)")
    )
    for time in None, icefem.Time(end=0.2, step=0.1):
        direct, multigrid = (
            icefem.run(glacier, model, time, solver=icefem.Solver(linear=kind))
            for kind in ("direct", "multigrid")
        )
        assert difference(multigrid["u_surface"], direct["u_surface"]) < 1e-6
        assert multigrid.summary["linear_iterations"] < 15 * multigrid.summary["nonlinear_iterations"]


@pytest.mark.parametrize("model", ["molho", "blatter-pattyn", "stokes"])
def test_a_krylov_solve_that_fails_gives_way_to_a_direct_one(model, monkeypatch):
    installed, install = [], presets.install
    monkeypatch.setattr(presets, "install", lambda *arguments: installed.append(install(*arguments)))
    glacier = periodic("C", 20e3, 24 if model == "molho" else 6, 3)
    hopeless = icefem.Solver(linear="multigrid", petsc={"ksp_max_it": 1, "ksp_rtol": 1e-7})
    rescued, direct = (
        icefem.run(glacier, model, solver=each) for each in (hopeless, icefem.Solver(linear="direct"))
    )
    assert difference(rescued["u_surface"], direct["u_surface"]) < 1e-6
    assert len(installed) == 1


def test_a_smoother_that_is_too_weak_is_strengthened(no_fallback, recoveries):
    glacier = icefem.Glacier(mesh=icefem.Mesh(file=ROOT / "meshes" / "glacier.geo"))
    tried, usual = recoveries(IncompleteFactors), icefem.run(glacier, "blatter-pattyn")
    assert tried == []
    weak = icefem.run(
        glacier, "blatter-pattyn", solver=icefem.Solver(petsc={"ksp_max_it": 3, "ksp_rtol": 1e-4})
    )
    assert tried and all(tried)
    assert difference(weak["u_surface"], usual["u_surface"]) < 1e-6


def test_mumps_gets_more_room_when_it_runs_out(recoveries):
    glacier = periodic("B", 20e3, 60, 8)
    tried, usual = recoveries(LinearSolver), icefem.run(glacier)
    assert tried == []
    cramped = icefem.run(glacier, solver=icefem.Solver(petsc={"mat_mumps_icntl_14": -70}))
    assert tried == [True]
    assert difference(cramped["u_surface"], usual["u_surface"]) < 1e-8


def test_a_warm_step_takes_few_newton_steps():
    """A run also has a solve from rest before its steps, and a warm one after them."""
    glacier = slab(80, 6, bump=1)
    cold, run = (icefem.run(glacier, "stokes", time).summary for time in (None, icefem.Time(end=40, step=1)))
    assert run["nonlinear_iterations"] - cold["nonlinear_iterations"] <= 3 * (run["steps"] + 1)


def test_runs_release_their_communicators():
    """MPICH has about 2000, so a sweep of many runs fails if each keeps some."""

    def next_handle():
        icefem.run(slab(), "molho", icefem.Time(end=1, step=1))
        copies = [WORLD.Dup() for _ in range(200)]
        highest = max(copy.handle & 0xFFFFFF for copy in copies)
        for copy in copies:
            copy.Free()
        return highest

    from icefem.parallel import WORLD

    handles = [next_handle() for _ in range(8)]
    assert handles[-1] <= max(handles[:3])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"smoother_ksp_max_it": 3}, {"smoother_sub_pc_factor_levels": 1}])
def test_the_smoother_takes_options(options, no_fallback):
    usual, harder = (
        icefem.run(
            periodic("A", 10e3, 12, 4), "blatter-pattyn", solver=icefem.Solver(linear="multigrid", petsc=each)
        )
        for each in ({}, options)
    )
    assert harder.summary["linear_iterations"] < usual.summary["linear_iterations"]
    assert difference(harder["u_surface"], usual["u_surface"]) < 1e-6
