"""The compiled loops over block matrices, against dense algebra on seeded random matrices."""

import numpy as np
import pytest
from scipy import sparse

from icefem.parallel import WORLD  # isort: skip (before PETSc)

from petsc4py import PETSc

from icefem.solvers.blocks import Kernels, blocks_of
from icefem.solvers.factors import Factors
from icefem.solvers.galerkin import Galerkin
from icefem.solvers.smoothers import ColumnSolves

NODES = 24


def in_petsc(dense):
    rows = sparse.csr_array(dense)
    return PETSc.Mat().createAIJ(dense.shape, csr=(rows.indptr, rows.indices, rows.data), comm=WORLD)


def random_blocks(size, *, symmetric=False):
    """Every node is joined to the next, and to some others."""
    rng = np.random.default_rng(size)
    pattern = (rng.random((NODES, NODES)) < 0.05) | np.eye(NODES, k=1, dtype=bool) | np.eye(NODES, dtype=bool)
    dense = np.kron(pattern | pattern.T, np.ones((size, size))) * rng.uniform(-1, 1, (NODES * size,) * 2)
    dense = (dense + dense.T if symmetric else dense) + 6 * size * np.eye(NODES * size)
    matrix = in_petsc(dense)
    matrix.setBlockSize(size)
    return dense, matrix.convert("baij", PETSc.Mat()), rng.uniform(-1, 1, NODES * size)


@pytest.mark.parametrize(("size", "single"), [(2, False), (3, False), (5, True), (7, True)])
def test_factors_with_room_for_all_fill_are_exact(size, single):
    dense, matrix, rhs = random_blocks(size)
    everywhere = sparse.csr_array(np.ones((NODES, NODES), bool))
    factors, found = Factors(Kernels(WORLD, size, single=single), *blocks_of(matrix), everywhere), rhs.copy()
    factors.renew()
    factors.solve(found)
    assert np.abs(dense @ found - rhs).max() < (1e-6 if single else 1e-14)


def test_a_block_with_zeros_on_its_diagonal_is_inverted():
    dense = np.kron(np.eye(NODES), [[1e-300, 2, 1], [3, 0, 1], [1, 1, 0]])
    matrix = in_petsc(dense)
    matrix.setBlockSize(3)
    (blocks,) = blocks_of(matrix.convert("baij", PETSc.Mat()))
    factors, found = Factors(Kernels(WORLD, 3), blocks, blocks.pattern()), np.arange(3.0 * NODES)
    factors.renew()
    factors.solve(found)
    assert dense @ found == pytest.approx(np.arange(3.0 * NODES))


@pytest.mark.parametrize("size", [2, 3])
def test_sweeps_are_those_of_gauss_seidel_by_columns(size):
    (dense, matrix, force), smoother = random_blocks(size, symmetric=True), ColumnSolves(2)
    pc = PETSc.PC().create(WORLD)
    smoother.prepare(pc, matrix)
    column, velocity = np.arange(len(force)) // (2 * size), np.zeros(len(force))
    left = smoother.start(force, velocity)
    forward = np.linalg.solve(dense * (column[:, None] >= column), force)
    assert velocity == pytest.approx(forward, abs=1e-12)
    assert left == pytest.approx(force - dense @ forward, abs=1e-11)
    smoother.improve(force, velocity)
    assert velocity == pytest.approx(
        forward + np.linalg.solve(dense * (column[:, None] <= column), left), abs=1e-12
    )
    inverse = smoother.inverse()[:, :]
    assert inverse @ (dense * (column[:, None] == column)) == pytest.approx(np.eye(len(force)), abs=1e-11)


@pytest.mark.parametrize(("size", "coarse"), [(2, 4), (3, 6), (5, 0)])
def test_the_coarse_operator_is_the_triple_product(size, coarse):
    (dense, matrix, _), rng = random_blocks(size), np.random.default_rng(0)
    product, pattern = Galerkin(matrix, coarse), rng.random((NODES, 5)) < 0.3
    for _ in range(2):
        up = np.kron(pattern, np.ones((size, coarse) if coarse else (1, 1)))
        up *= rng.uniform(1, 2, up.shape)
        whole = up if coarse else np.kron(up, np.eye(size))
        assert product(in_petsc(up))[:, :] == pytest.approx(whole.T @ dense @ whole, abs=1e-11)
