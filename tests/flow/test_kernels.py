"""The tuned code for forms gives what FFCx's own gives."""

import icefem.parallel  # noqa: F401  # isort: skip

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from icefem import jit
from icefem.jit import compile_expression, compile_form


@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_matrices_that_are_filled_by_rows_are_ffcx_s_own(shape, tmp_path):
    box = mesh.create_unit_cube(MPI.COMM_SELF, 2, 1, 1, mesh.CellType[shape])
    parts = [("P", shape, 1, (3,)), ("DG", shape, 1, None), ("DG", shape, 0, None)]
    element = basix.ufl.mixed_element([basix.ufl.element(*part[:3], shape=part[3]) for part in parts])
    space, scalars = fem.functionspace(box, element), fem.functionspace(box, ("P", 1))
    (u, p, c), (v, q, d) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    wind = ufl.SpatialCoordinate(box) + ufl.as_vector([1, 2, 3])
    dx, ds, dS = (ufl.Measure(kind, metadata={"quadrature_degree": 2}) for kind in ("dx", "ds", "dS"))
    square = (ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + ufl.dot(ufl.grad(u) * wind, v)) * dx
    square += (p * ufl.div(v) + c * d + c * q.dx(1) + u[2] * d) * dx + u[0] * v[1] * ds
    square += ufl.jump(p) * ufl.avg(q) * dS
    oblong = ufl.dot(ufl.grad(ufl.TrialFunction(scalars)), v) * dx
    for form in square, oblong:
        tuned, plain = compile_form(form), fem.form(form, jit_options={"cache_dir": tmp_path})
        expected = fem.assemble_matrix(plain).to_dense()
        assert np.abs(expected).max() > 0.01
        np.testing.assert_allclose(fem.assemble_matrix(tuned).to_dense(), expected, rtol=0, atol=1e-13)
    assert "by_thirds" not in "".join(path.read_text() for path in tmp_path.glob("*.c"))


@pytest.mark.parametrize(
    ("shape", "degree"), [("triangle", 2), ("triangle", 4), ("quadrilateral", 2), ("quadrilateral", 4)]
)
def test_points_that_are_taken_together_give_ffcx_s_own_values(shape, degree, tmp_path):
    """These rules have 3, 6, 4 and 9 points, so all but one are padded."""
    square = mesh.create_unit_square(MPI.COMM_SELF, 3, 2, mesh.CellType[shape])
    space, plain = fem.functionspace(square, ("P", 1)), {"cache_dir": tmp_path}
    field, x = fem.Function(space), ufl.SpatialCoordinate(square)
    field.x.array[:] = np.random.default_rng(0).uniform(0.5, 2, len(field.x.array))
    value = ufl.max_value(field, 1) ** 4 * (1 + ufl.dot(ufl.grad(field), x) ** 2) ** (-1 / 3)
    value += ufl.conditional(ufl.lt(field, 1.2), ufl.min_value(x[0], field - 1), ufl.exp(field))
    form = value * ufl.TestFunction(space) * ufl.dx(degree=degree)
    found, expected = (
        fem.assemble_vector(each).array for each in (compile_form(form), fem.form(form, jit_options=plain))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    points, cells = basix.make_quadrature(basix.CellType[shape], degree)[0], np.arange(6, dtype=np.int32)
    both = compile_expression(MPI.COMM_SELF, value, points), fem.Expression(value, points, jit_options=plain)
    np.testing.assert_allclose(*(each.eval(square, cells) for each in both), rtol=1e-13)


def test_the_tuning_is_on(tmp_path, monkeypatch):
    """Under a version of FFCx that it does not know, the other tests here would compare FFCx with itself."""
    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    space = fem.functionspace(square, ("P", 1))
    weight = fem.Function(space) ** (1 / 3)
    form = (
        weight
        * ufl.dot(ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space)))
        * ufl.dx(degree=2)
    )
    options = jit._options() | {"cache_dir": tmp_path}
    monkeypatch.setattr(jit, "_options", lambda: options)
    compile_form(form)
    code = "".join(path.read_text() for path in tmp_path.glob("*.c"))
    assert "pow_by_thirds" in code and "row_0" in code and "_at_points" in code


def test_powers_in_thirds_are_right_to_round_off():
    rng = np.random.default_rng(0)
    values = np.array(
        [*10 ** rng.uniform(-30, 30, 2000), *rng.uniform(1, 8, 2000), 0, -8, np.inf, np.nan, 1e-310]
    )
    line = mesh.create_unit_interval(MPI.COMM_SELF, len(values))
    base = fem.Function(fem.functionspace(line, ("DG", 0)))
    base.x.array[:] = values
    exponents = [1 / 3, -1 / 3, 1 / 3 - 1, -2 / 3, -1 / 3 - 1, 0.33, 0.25, 2]
    powers = compile_expression(
        MPI.COMM_SELF, ufl.as_vector([base**each for each in exponents]), np.array([[0.5]])
    )
    found = powers.eval(line, np.arange(len(values), dtype=np.int32)).reshape(len(values), -1)
    with np.errstate(all="ignore"):
        expected = values[base.function_space.dofmap.list] ** np.array(exponents)
    is_tiny = values[base.function_space.dofmap.list][:, 0] == 1e-310
    np.testing.assert_allclose(found[~is_tiny], expected[~is_tiny], rtol=2e-14)
    # NumPy's exponents are rounded, and that error grows with the logarithm of the base.
    np.testing.assert_allclose(found[is_tiny], expected[is_tiny], rtol=1e-13)
