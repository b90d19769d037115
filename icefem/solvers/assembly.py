"""Assembly into memory that is used again and again."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc

from icefem.arrays import Floats
from icefem.jit import compile_form


class _Compiled:
    """A compiled form that follows changes in the cells that it is integrated over."""

    def __init__(self, form: ufl.Form) -> None:
        self._source, self._form = form, compile_form(form)
        self._first = self._form  # keeps the machine code loaded
        self._subdomains = form.integrals()[0].subdomain_data()
        self._version = self._subdomains.version

    def __call__(self) -> fem.Form:
        if self._version != self._subdomains.version:
            source, first, self._version = self._source, self._first, self._subdomains.version
            labels = {integral.subdomain_id() for integral in source.integrals()}
            self._form = fem.create_form(
                fem.forms.CompiledForm(source, first.ufcx_form, first.module, first.code, np.float64),
                [argument.ufl_function_space() for argument in source.arguments()],
                source.arguments()[0].ufl_function_space().mesh,
                {fem.IntegralType.cell: [pair for pair in self._subdomains if pair[0] in labels]},
                {coefficient: coefficient for coefficient in source.coefficients()},
                {constant: constant for constant in source.constants()},
            )
        return self._form


class Vector:
    """A linear form. Calling it assembles it, and gives a nodal array that the next call overwrites."""

    def __init__(self, form: ufl.Form) -> None:
        self.form, self._form = form, _Compiled(form)
        self._vector = fem.create_vector(form.arguments()[0].ufl_function_space())
        self._shared = self._form().mesh.comm.size > 1

    def __call__(self) -> Floats:
        values = self._vector.array
        values[:] = 0
        fem.assemble_vector(values, self._form())
        if self._shared:
            self._vector.scatter_reverse(la.InsertMode.add)
            self._vector.scatter_forward()
        return values


class Matrix:
    """A bilinear form. Calling it assembles it, always into the same matrix.

    dolfinx copies all of a form's coefficients for each of its integrals, so one with many is best given in
    parts. The first must cover the cells of all.
    """

    def __init__(self, *parts: ufl.Form) -> None:
        self._parts = [_Compiled(part) for part in parts]
        self.kind = "aij"
        """PETSc's matrix type, which may be changed before the first use."""

    @cached_property
    def matrix(self) -> PETSc.Mat:
        return create_matrix(self._parts[0](), self.kind)

    def __call__(self) -> PETSc.Mat:
        self.matrix.zeroEntries()
        for part in self._parts:
            assemble_matrix(self.matrix, part())
        self.matrix.assemble()
        return self.matrix


class Blocks:
    """A bilinear form on a space whose cells share no nodes. Calling it gives (cells, tests, trials)."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = compile_form(form)
        self._matrix = fem.create_matrix(self._form)
        self._size = form.arguments()[0].ufl_function_space().element.space_dimension

    def __call__(self) -> Floats:
        self._matrix.set_value(0.0)
        fem.assemble_matrix(self._matrix, self._form)
        return self._matrix.data.reshape(-1, self._size, self._size)
