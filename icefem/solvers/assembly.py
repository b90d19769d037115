"""Assembly into memory that is used again and again."""

import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.jit import compile_form


class Vector:
    """A linear form. Calling it assembles it, and gives a nodal array that the next call overwrites."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = compile_form(form)
        self._vector = fem.create_vector(self._form.function_spaces[0])
        self._shared = self._form.mesh.comm.size > 1

    def __call__(self) -> Floats:
        values = self._vector.array
        values[:] = 0
        fem.assemble_vector(values, self._form)
        if self._shared:
            self._vector.scatter_reverse(la.InsertMode.add)
            self._vector.scatter_forward()
        return values


class Matrix:
    """A bilinear form. Calling it assembles it, always into the same matrix."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = compile_form(form)
        self.matrix = create_matrix(self._form)

    def __call__(self) -> PETSc.Mat:
        self.matrix.zeroEntries()
        assemble_matrix(self.matrix, self._form)
        self.matrix.assemble()
        return self.matrix


class Total:
    """An integral over all ranks, or zero if there is no form."""

    def __init__(self, form: ufl.Form | int) -> None:
        self._form = compile_form(form) if isinstance(form, ufl.Form) else None
        self._comm = self._form and self._form.mesh.comm

    def __call__(self) -> float:
        return self._comm.allreduce(fem.assemble_scalar(self._form)) if self._comm else 0.0
