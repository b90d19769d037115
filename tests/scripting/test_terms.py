"""Terms that a user adds to a stress balance."""

import numpy as np
import pytest
import ufl
from glaciers import SLOPE, changed, difference, mountain, slab
from scipy.optimize import brentq

import icefem
from icefem import forms

import dolfinx  # isort: skip (after icefem)

WEAK_FORMS = ["stokes", "w-sia-stokes", "w-sia", "blatter-pattyn", "molho", "ssa"]
WEIGHT = 910 * 9.81
STIFF = slab(4, 4, ice=icefem.Ice(rate_factor=1e-20), friction=icefem.Friction(law="linear", coefficient=500))
"""It all but slides as a plug, so a balance of forces gives its speed."""


def solve(glacier, model, *terms, **options):
    return icefem.Simulation(glacier, model, terms=terms, **options).result()


@pytest.mark.slow
@pytest.mark.parametrize("model", WEAK_FORMS)
def test_side_drag_slows_a_plug_as_the_balance_of_forces_says(model):
    def side_drag(ice, velocity, test):
        return forms.drag(lambda speed: 15 * speed ** (1 / 3), velocity, test)

    result = solve(STIFF, model, side_drag)
    speed = brentq(lambda u: 500 * u + 1000 * 15 * u ** (1 / 3) - WEIGHT * 1000 * SLOPE, 0, 1e3)
    assert result["u_mean"] == pytest.approx(speed, rel=2e-3)
    assert result.summary["nonlinear_iterations"] <= 10


@pytest.mark.slow
@pytest.mark.parametrize("model", WEAK_FORMS)
def test_terms_on_the_bed_and_the_surface_and_in_depth(model):
    def forces(ice, velocity, test):
        return [
            forms.Term(2 * velocity[0] ** 2 * test[0], "bed"),
            forms.Term(-ice.field("1e4 + 0 * x") * test[0], "surface"),
            -0.1 * ice.depth * test[0],
        ]

    speed = brentq(lambda u: 500 * u + 2 * u**2 - 1e4 - 0.05e6 - WEIGHT * 1000 * SLOPE, 0, 1e3)
    assert solve(STIFF, model, forces)["u_mean"] == pytest.approx(speed, rel=2e-3)


@pytest.mark.parametrize("model", ["blatter-pattyn", "molho", "ssa"])
def test_back_pressure_on_the_front_slows_a_shelf_as_it_must(model):
    glacier = icefem.Glacier(
        mesh=icefem.Mesh(x=(0, 50e3), cells=[50], layers=8),
        geometry=icefem.Geometry(bed=-2000, thickness=300),
        ocean=icefem.Ocean(),
        boundaries={"left": "free-slip", "right": "ocean"},
    )
    result = solve(glacier, model, lambda ice, _, test: forms.Term(5e4 * test[0] * ice.normal[0], "front"))
    stress = WEIGHT * (1 - 910 / 1028) * 300 / 4 - 5e4 / 2
    assert result["u_mean"][25] - result["u_mean"][5] == pytest.approx(1e-16 * stress**3 * 20e3, rel=2e-3)


@pytest.mark.parametrize("linear", ["direct", "multigrid"])
@pytest.mark.parametrize("model", ["ssa", "blatter-pattyn"])
def test_a_term_need_not_be_symmetric(model, linear):
    glacier = changed(
        STIFF, mesh=icefem.Mesh(x=(0, 80e3), y=(0, 80e3), cells=[4, 4], layers=2, periodic=["x", "y"])
    )
    turning = lambda ice, u, v: 0.5 * (u[0] * v[1] - u[1] * v[0])  # noqa: E731
    result, free = (
        solve(glacier, model, turning, solver=icefem.Solver(linear=linear)),
        WEIGHT * 1000 * SLOPE / 500,
    )
    assert (result["u_mean"][0], result["v_mean"][0]) == pytest.approx((free / 2, -free / 2), rel=2e-3)


def test_a_term_follows_a_function_through_changes_and_windows():
    def extra_friction(ice, velocity, test):
        return forms.Term(
            ice.field(extra) * ufl.dot(*(forms.along_bed(ice, each) for each in (velocity, test))), "bed"
        )

    glacier = changed(mountain(48, 2), friction={"law": "linear", "coefficient": 2e3}, climate={})
    simulation = icefem.Simulation(glacier, "molho", terms=[extra_friction])
    extra = simulation.function("thickness")
    for factor in 10, 3:
        extra.interpolate(lambda x, factor=factor: factor * x[0])
        simulation.solve()
        same = changed(glacier, friction={"law": "linear", "coefficient": f"2e3 + {factor} * x"})
        assert difference(simulation.result()["u_surface"], icefem.run(same, "molho")["u_surface"]) < 1e-6


def foreign(ice, velocity, test):
    from mpi4py import MPI

    return dolfinx.fem.Constant(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2), 1.0) * test[0]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda ice, u, v: np.exp(u[0]) * v[0], r"terms\[0\] \(<lambda>\) failed with"),
        (lambda ice, u: u, "failed with TypeError"),
        (lambda ice, u, v: None, "give a forms.Term"),
        (lambda ice, u, v: u[0] * v[0] * ufl.dx, "with no measure"),
        (lambda ice, u, v: v, "a scalar UFL expression"),
        (lambda ice, u, v: u[0], "linear in the test function"),
        (lambda ice, u, v: v[0] + 1, "linear in the test function"),
        (lambda ice, u, v: forms.Term(v[0], "floor"), "'floor' is not one of ice, bed"),
        (lambda ice, u, v: ice.field("1 +") * v[0], r"terms\[0\] .*ice\.field: cannot read the formula"),
        (foreign, r"terms\[0\] \(foreign\): .*ice\.field"),
    ],
)
@pytest.mark.parametrize("model", ["stokes", "molho"])
def test_a_wrong_term_is_named_and_leaves_the_folder_alone(term, message, model, tmp_path):
    with pytest.raises(icefem.InputError, match=message):
        solve(STIFF, model, term, folder=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_model_with_no_weak_form_refuses_terms():
    with pytest.raises(icefem.InputError, match=r"sia .* cannot take further terms"):
        solve(STIFF, "sia", lambda ice, u, v: v[0])
