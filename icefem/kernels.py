"""Three changes to the code that FFCx generates, which make assembly quicker and leave its results alone."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import ffcx
from ffcx.codegeneration import lnodes, optimizer
from ffcx.codegeneration.C import file_template
from ffcx.codegeneration.expression_generator import ExpressionGenerator
from ffcx.codegeneration.integral_generator import IntegralGenerator

REVISION = 2
"""This is part of the key to the cache of compiled forms. Raise it with any change here."""
_KNOWN_VERSION = "0.11."
"""How FFCx generates code is its own business, so other versions are left as they are."""
_THIRDS = """
#include <stdint.h>
#define INLINE static inline __attribute__((always_inline))
INLINE double pow_by_thirds(double x, double p)
{
  const int thirds = p == 1.0 / 3 ? 1 : fabs(p + 2.0 / 3) < 2e-16 ? -2 : p == -1.0 / 3 ? -1
                   : fabs(p + 4.0 / 3) < 4e-16 ? -4 : 0;
  if (__builtin_constant_p(p) && (p == 3 || p == 4 || p == 5))
    return x * x * (p == 3 ? x : p == 4 ? x * x : x * x * x);
  if (!__builtin_constant_p(p) || !thirds)
    return pow(x, p);
  const double scaled = x < 1e-200 ? x * 0x1p600 : x > 1e200 ? x * 0x1p-600 : x;
  union { double real; uint64_t bits; } guess = {scaled};
  uint64_t third = guess.bits >> 2;
  third += third >> 2, third += third >> 4, third += third >> 8, third += third >> 16;
  guess.bits = 0x553ef0ff289dd796 - third;
  double r = guess.real, e = 1 - scaled * r * r * r;
  r += r * e * (1.0 / 3 + e * (2.0 / 9 + e * 14.0 / 81));
  e = 1 - scaled * r * r * r;
  r += r * e * (1.0 / 3 + e * (2.0 / 9 + e * 14.0 / 81));
  r *= x < 1e-200 ? 0x1p200 : x > 1e200 ? 0x1p-200 : 1;
  r = thirds == 1 ? x * r * r : thirds == -1 ? r : thirds == -2 ? r * r : r * r * r * r;
  r = x == (p > 0 ? INFINITY : 0) ? INFINITY : r;
  r = x == (p > 0 ? 0 : INFINITY) ? 0 : r;
  return x < 0 ? NAN : r;
}
INLINE double larger(double x, double y) { return x > y ? x : y; }
INLINE double smaller(double x, double y) { return x < y ? x : y; }
#define pow pow_by_thirds
#define fmax larger
#define fmin smaller
"""
"""Glen's and Weertman's laws with their usual exponents need only r = x^(-1/3), which is quicker than pow.

Dividing the bits of x by three gives r to 4%. Each step of the series for (1 - e)^(-1/3) is of fourth order.
Nothing here calls a library or branches, so the compiler can take several points at once.
"""
_LANES = 4
"""A loop over points is padded to a multiple of this, which is what fits in a register of 256 bits."""


def _by_rows(section: Any, _rule: Any) -> Any:
    """Take the place of `optimizer.licm`, which gets the section that fills an element matrix.

    At each quadrature point FFCx adds  f_ab phi_a[i] phi_b[j]  for every pair of derivatives a and b, down
    the columns and with a stride, which compilers do not vectorise. Here the sum over b comes first, and each
    row is then updated in one sweep. In three dimensions that is a third of the arithmetic.
    """
    if lnodes.depth(section.statements[0]) != 2:
        return section
    trials = section.statements[0]
    tests = trials.body.statements[0]
    updates: list[Any] = [each for body in tests.body.statements for each in optimizer.get_statements(body)]
    matrix, shape = updates[0].lhs.array, updates[0].lhs.indices[0].sizes

    rows: dict[Any, dict[Any, Any]] = defaultdict(dict)
    declarations: list[Any] = []
    sums = []
    for update in updates:
        row, column = update.lhs.indices[0].symbols
        test = tuple(each for each in update.rhs.args if optimizer.check_dependency(each, tests.index))
        if test not in rows[row]:
            rows[row][test] = lnodes.Symbol(f"row_{len(declarations)}", lnodes.DataType.SCALAR)
            declarations.append(lnodes.ArrayDecl(rows[row][test], int(shape[1]), [0]))
        rest = [each for each in update.rhs.args if not any(each is factor for factor in test)]
        sums.append(lnodes.AssignAdd(rows[row][test][column], lnodes.float_product(rest)))

    across, sweeps = trials.index, []
    for row, parts in rows.items():
        change = lnodes.Sum([lnodes.float_product([*test, part[across]]) for test, part in parts.items()])
        update = lnodes.AssignAdd(matrix[lnodes.MultiIndex([row, across], shape)], change)
        sweeps.append(lnodes.ForRange(across, 0, int(shape[1]), [update]))
    section.statements = [
        *declarations,
        lnodes.ForRange(trials.index, trials.begin, trials.end, sums),
        lnodes.ForRange(tests.index, tests.begin, tests.end, sweeps),
    ]
    return section


def _names(node: Any) -> Iterator[str]:
    """Give the symbols that some code holds."""
    if isinstance(node, lnodes.Symbol):
        yield node.name
    elif isinstance(node, list | tuple | lnodes.LNode):
        for part in vars(node).values() if isinstance(node, lnodes.LNode) else node:
            yield from _names(part)


def _flattened(statement: Any) -> Iterator[Any]:
    if isinstance(statement, lnodes.StatementList):
        for each in statement.statements:
            yield from _flattened(each)
    elif isinstance(statement, lnodes.Section) and statement.name == "Intermediates":
        scalars = [each for each in statement.statements if isinstance(each, lnodes.VariableDecl)]
        yield from (*scalars, *statement.declarations, *statement.statements[len(scalars) :])
    else:
        yield statement


def _across_points(loop: Any) -> Any:
    """Split FFCx's loop over quadrature points in three, so that the compiler vectorises the middle one.

    The first evaluates the coefficients, and the last adds to the tensor. Between them are thousands of
    operations on scalars, which take most of the time, and are the same at every point.
    """
    body, point, count = [*_flattened(loop.body)], loop.index, int(loop.end.value)
    is_scalar = [
        isinstance(each, lnodes.VariableDecl) and each.symbol.name.startswith("sv_") for each in body
    ]
    if count < _LANES - 1 or not any(is_scalar):
        return loop
    start, end = is_scalar.index(True), len(body) - is_scalar[::-1].index(True)
    first, middle, last = body[:start], body[start:end], body[end:]
    in_middle, in_last, padded = {*_names(middle)}, {*_names(last)}, -(-count // _LANES) * _LANES
    if point.name in in_middle or not all(is_scalar[start:end]):
        return loop
    declared = [each for part in first for each in getattr(part, "declarations", [part])]
    given = [each.symbol for each in declared if isinstance(each, lnodes.VariableDecl)]
    found = [each.symbol for each in middle if each.symbol.name in in_last]
    rows = {each.name: lnodes.Symbol(f"{each.name}_at_points", each.dtype) for each in (*given, *found)}

    def store(symbols: list[Any]) -> list[Any]:
        return [lnodes.Assign(rows[each.name][point], each) for each in symbols]

    def load(symbols: list[Any], used: set[str]) -> list[Any]:
        return [lnodes.VariableDecl(each, rows[each.name][point]) for each in symbols if each.name in used]

    padding = [lnodes.Assign(rows[each.name][point], rows[each.name][0]) for each in given]
    loops = [
        lnodes.ForRange(point, 0, count, [*first, *store(given)]),
        *[lnodes.ForRange(point, count, padded, padding)] * bool(padded > count and given),
        lnodes.ForRange(point, 0, padded, [*load(given, in_middle), *middle, *store(found)]),
        lnodes.ForRange(point, 0, count, [*load([*given, *found], in_last), *last]),
    ]
    return lnodes.Section("Points", [*(lnodes.ArrayDecl(row, padded) for row in rows.values()), *loops], [])


@contextmanager
def tuned_kernels() -> Iterator[None]:
    """Tune the kernels of the forms and expressions that are compiled meanwhile."""
    if not ffcx.__version__.startswith(_KNOWN_VERSION):
        yield
        return
    of_integral, of_expression = (
        each.generate_quadrature_loop for each in (IntegralGenerator, ExpressionGenerator)
    )

    def integral(*arguments: Any) -> Any:
        return [*map(_across_points, of_integral(*arguments))]

    def expression(*arguments: Any) -> Any:
        before, loops = of_expression(*arguments)
        return before, [*map(_across_points, loops)]

    heading = file_template.implementation_pre + _THIRDS.replace("{", "{{").replace("}", "}}")
    changes = [
        (optimizer, "licm", _by_rows),
        (file_template, "implementation_pre", heading),
        (IntegralGenerator, "generate_quadrature_loop", integral),
        (ExpressionGenerator, "generate_quadrature_loop", expression),
    ]
    with ExitStack() as stack:
        for owner, name, value in changes:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield
