"""Assembly into memory that is used again and again."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem, la
from petsc4py import PETSc

from icefem.arrays import Floats, Indices
from icefem.jit import compile_form
from icefem.mesh.domain import Domain

_BATCH = 8192
"""dolfinx copies the coefficients of all the cells that it assembles, so it is given this many at a time."""


class _Compiled:
    """A compiled form that follows changes in the cells that it is integrated over."""

    def __init__(self, form: ufl.Form) -> None:
        self._source, self.whole = form, compile_form(form)
        """The whole form is over the cells that were selected at first."""
        self.subdomains = form.integrals()[0].subdomain_data()
        self._labels = {integral.subdomain_id() for integral in form.integrals()}
        self._cells = self._selected()
        self._forms = [self.whole] if self._batches() == 1 else self._rebuilt()

    def _selected(self) -> list[tuple[int, Indices]]:
        return [self.subdomains[label] for label in sorted(self._labels - {"everywhere"})]

    def _batches(self) -> int:
        return (
            1 if "everywhere" in self._labels else max(len(cells) for _, cells in self._cells) // _BATCH + 1
        )

    def _rebuilt(self) -> list[fem.Form]:
        source, whole, count = self._source, self.whole, self._batches()
        return [
            fem.create_form(
                fem.forms.CompiledForm(source, whole.ufcx_form, whole.module, whole.code, np.float64),
                [argument.ufl_function_space() for argument in source.arguments()],
                source.arguments()[0].ufl_function_space().mesh,
                {
                    fem.IntegralType.cell: [
                        (label, np.array_split(cells, count)[batch]) for label, cells in self._cells
                    ]
                },
                {coefficient: coefficient for coefficient in source.coefficients()},
                {constant: constant for constant in source.constants()},
            )
            for batch in range(count)
        ]

    def __call__(self) -> list[fem.Form]:
        """Give forms that add up to it."""
        selected = self._selected()
        if any(new is not old for new, old in zip(selected, self._cells, strict=True)):
            self._cells = selected
            self._forms = self._rebuilt()
        return self._forms


class Vector:
    """A linear form. Calling it assembles it, and gives a nodal array that the next call overwrites."""

    def __init__(self, form: ufl.Form) -> None:
        self.form, self._form = form, _Compiled(form)
        self._vector = fem.create_vector(form.arguments()[0].ufl_function_space())
        self._shared = self._form.whole.mesh.comm.size > 1

    def __call__(self) -> Floats:
        values = self._vector.array
        values[:] = 0
        for form in self._form():
            fem.assemble_vector(values, form)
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
        first = self._parts[0]
        pattern = fem.create_sparsity_pattern(first.whole)
        pattern.finalize()
        # dolfinx never lets go of the Python object that it returns, so that one must let go of the matrix.
        leaked = cpp.la.petsc.create_matrix(first.subdomains.comm, pattern, self.kind)
        matrix = copy.copy(leaked)
        leaked.destroy()
        return matrix

    def share_pattern(self, other: "Matrix") -> None:
        """Take that of an assembled matrix. A form needs one if its cells change, and do not cover all."""
        if "matrix" not in vars(self):
            self.matrix = other.matrix.duplicate()

    def __call__(self) -> PETSc.Mat:
        self.matrix.zeroEntries()
        for part in self._parts:
            for form in part():
                # dolfinx's own wrapper is collective, and ranks may have different numbers of batches.
                packed = fem.pack_constants(form), fem.pack_coefficients(form)
                cpp.fem.petsc.assemble_matrix(self.matrix, form._cpp_object, *packed, [], False)
        self.matrix.assemble()
        return self.matrix


class Tensors(_Compiled):
    """A form whose cells' tensors are added straight into an array, with no search for their places.

    `runs` is from `Domain.runs`, and says where each run of values in a cell's tensor goes. dolfinx is told
    that the form's kernels are those of a linear form on that space.
    """

    def __init__(self, form: ufl.Form, runs: fem.FunctionSpace) -> None:
        self._runs = runs
        super().__init__(form)
        self._forms = self._rebuilt()

    def _rebuilt(self) -> list[fem.Form]:
        whole, runs, forms = self.whole._cpp_object, self._runs._cpp_object, []
        compiled, ffi = self.whole.ufcx_form, self.whole.module.ffi
        for index in range(compiled.form_integral_offsets[1]):
            label, integral = compiled.form_integral_ids[index], compiled.form_integrals[index]
            cells = (
                self.subdomains[label][1]
                if label >= 0
                else np.arange(len(self._runs.dofmap.list), dtype=np.int32)
            )
            used = [
                place for place in range(compiled.num_coefficients) if integral.enabled_coefficients[place]
            ]
            kernel = int(ffi.cast("uintptr_t", integral.tabulate_tensor_float64))
            for start in range(0, len(cells), _BATCH):
                batch = {
                    fem.IntegralType.cell: [
                        (0, kernel, cells[start : start + _BATCH], np.array(used, np.int8))
                    ]
                }
                parts: Any = [runs], batch, whole.coefficients, whole.constants, False, [], whole.mesh
                forms.append(fem.Form(cpp.fem.Form_float64(*parts)))
        return forms

    def add_to(self, values: Floats) -> Floats:
        for form in self():
            fem.assemble_vector(values.reshape(-1), form)
        return values


class ElementMatrices:
    """A bilinear form of scalars on a domain's corners. Calling it gives (cells, tests, trials)."""

    def __init__(self, form: ufl.Form, domain: Domain) -> None:
        self._shape = count, size, _ = *domain.nodes.cells.shape, domain.nodes.cells.shape[1]
        self._form = Tensors(form, domain.runs(np.arange(count)[:, None], size**2))

    def __call__(self) -> Floats:
        return self._form.add_to(np.zeros(self._shape))
