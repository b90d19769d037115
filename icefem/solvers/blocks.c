/* The loops of the multigrid solvers over matrices of small dense blocks, which PETSc has only in double
   precision, by single entries, or not at all.

   A block has SIZE rows and columns, and is stored by columns, as PETSc stores it. Factors are kept as REAL,
   but all arithmetic is in double precision. `Kernels` in blocks.py defines these, INDEX and COARSE. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define AREA (SIZE * SIZE)
#define EACH(index, count) for (long index = 0; index < (count); index++)
#define INLINE static inline __attribute__((always_inline))

/* Row i has the blocks from firsts[i] up to lasts[i]. */
typedef struct { const INDEX *firsts, *lasts, *columns; double *values; } Rows;
typedef struct { const INDEX *firsts, *lasts, *columns; REAL *values; } Triangle;
/* The lower triangle has a unit diagonal, and `pivots` are the inverses of the upper one's. */
typedef struct { Triangle lower, upper; REAL *pivots; } Factors;

/* A column of a block, padded to fill a register. */
#define LANES (SIZE > 4 ? 8 : SIZE > 2 ? 4 : SIZE)
typedef double Column __attribute__((vector_size(LANES * sizeof(double))));

/* A column is loaded with what follows it in its block or, at the block's end, with what comes before. */
#define LOADED_AT(c) ((c) * SIZE + LANES <= AREA ? (c) * SIZE : AREA - LANES)
/* Rows are too short for the processor to foresee, so those this far on are asked for meanwhile. */
#define AHEAD 4

/* Subtract a row of a matrix times x from that of `out`. The `later` row is soon to come, if there is one. */
#define SUBTRACT_ROW(Real, matrix, row, later, rows, x, out) {                                  \
    Column sums[SIZE] = {0};                                                                    \
    const long next = (later) < 0 || (later) >= (rows) ? 0 : (matrix).firsts[later];            \
    for (long k = (matrix).firsts[row], m = next; k < (matrix).lasts[row]; k++, m++) {          \
      for (long j = 0; j < AREA; j += 64 / sizeof(Real))                                        \
        __builtin_prefetch((matrix).values + m * AREA + j);                                     \
      EACH(c, SIZE) {                                                                           \
        Real __attribute__((vector_size(LANES * sizeof(Real)))) loaded;                         \
        memcpy(&loaded, (matrix).values + k * AREA + LOADED_AT(c), sizeof loaded);              \
        const double factor = (x)[(long)(matrix).columns[k] * SIZE + c];                        \
        sums[c] += __builtin_convertvector(loaded, Column) * factor;                            \
      }                                                                                         \
    }                                                                                           \
    EACH(c, SIZE) EACH(r, SIZE) (out)[(row) * SIZE + r] -= sums[c][c * SIZE - LOADED_AT(c) + r]; \
  }

void subtract_product(long rows, const Rows *matrix, const double *x, double *out)
{
  EACH(row, rows) SUBTRACT_ROW(double, *matrix, row, row + AHEAD, rows, x, out)
}

/* Gauss-Jordan elimination on the columns, with pivoting. It destroys the block. */
INLINE void invert(Column *block, Column *inverse)
{
  EACH(c, SIZE) { inverse[c] = (Column){0}; inverse[c][c] = 1; }
  EACH(r, SIZE) {
    long best = r;
    for (long c = r + 1; c < SIZE; c++) best = fabs(block[c][r]) > fabs(block[best][r]) ? c : best;
    const double scale = 1 / block[best][r];
    const Column pivot = block[best] * scale, partner = inverse[best] * scale;
    block[best] = block[r], inverse[best] = inverse[r];
    EACH(c, SIZE) { inverse[c] -= block[c][r] * partner; block[c] -= block[c][r] * pivot; }
    block[r] = pivot, inverse[r] = partner;
  }
}

/* Incomplete LU in the factors' pattern, of the matrix with its diagonal blocks times `shift`.
   `slots` is all zeros before and after, and no row of the factors has more than `widest` blocks. */
void factorise(long rows, const Rows *matrix, const Factors *factors, double shift, long widest, INDEX *slots)
{
  const Triangle lower = factors->lower, upper = factors->upper;
  Column work[widest + 1][SIZE], found[SIZE];
  EACH(row, rows) {
    const long left = lower.firsts[row], before = lower.lasts[row] - left;
    const long right = upper.firsts[row], after = upper.lasts[row] - right, middle = before + 1;
    EACH(k, before) slots[lower.columns[left + k]] = k + 1;
    EACH(k, after) slots[upper.columns[right + k]] = middle + k + 1;
    slots[row] = middle;
    memset(work, 0, (middle + after + 1) * sizeof work[0]);
    for (long k = matrix->firsts[row]; k < matrix->lasts[row]; k++) {
      Column *target = work[slots[matrix->columns[k]]];
      EACH(c, SIZE) memcpy(target + c, matrix->values + k * AREA + c * SIZE, SIZE * sizeof(double));
    }
    EACH(c, SIZE) work[middle][c] *= shift;

    EACH(k, before) {
      const long earlier = lower.columns[left + k];
      EACH(c, SIZE) {
        found[c] = (Column){0};
        EACH(j, SIZE) found[c] += work[k + 1][j] * (double)factors->pivots[earlier * AREA + c * SIZE + j];
        EACH(r, SIZE) lower.values[(left + k) * AREA + c * SIZE + r] = found[c][r];
      }
      for (long m = upper.firsts[earlier]; m < upper.lasts[earlier]; m++)
        if (slots[upper.columns[m]]) {
          Column *target = work[slots[upper.columns[m]]];
          EACH(c, SIZE) EACH(j, SIZE) target[c] -= found[j] * (double)upper.values[m * AREA + c * SIZE + j];
        }
    }

    invert(work[middle], found);
    EACH(c, SIZE) EACH(r, SIZE) factors->pivots[row * AREA + c * SIZE + r] = found[c][r];
    EACH(k, after) EACH(c, SIZE) EACH(r, SIZE)
      upper.values[(right + k) * AREA + c * SIZE + r] = work[middle + k + 1][c][r];
    EACH(k, before) slots[lower.columns[left + k]] = 0;
    EACH(k, after) slots[upper.columns[right + k]] = 0;
    slots[row] = 0;
  }
}

/* Solve in place with some rows of the factors, which must not depend on the others. */
void substitute(long first, long last, const Factors *factors, double *x)
{
  for (long row = first; row < last; row++) SUBTRACT_ROW(REAL, factors->lower, row, row + AHEAD, last, x, x)
  for (long row = last - 1; row >= first; row--) {
    SUBTRACT_ROW(REAL, factors->upper, row, row - AHEAD, last, x, x)
    double solved[SIZE] = {0};
    EACH(c, SIZE) EACH(r, SIZE) solved[r] += factors->pivots[row * AREA + c * SIZE + r] * x[row * SIZE + c];
    memcpy(x + row * SIZE, solved, sizeof solved);
  }
}

/* One sweep of Gauss-Seidel over groups of `height` rows, each with factors of its own. The matrix is taken
   to be symmetric, so only its blocks `before` each group are read, and those only once. It destroys `rhs`,
   which a sweep forward from zero turns into the residual. */
void sweep(long groups, long height, long backward, const Rows *before, const Factors *factors,
           double *restrict rhs, double *restrict x)
{
  EACH(turn, groups) {
    const long first = (backward ? groups - 1 - turn : turn) * height, last = first + height;
    for (long row = first; row < last; row++) {
      const long later = row + AHEAD - (backward && row + AHEAD >= last ? 2 * height : 0);
      SUBTRACT_ROW(double, *before, row, later, groups * height, x, rhs)
    }
    substitute(first, last, factors, rhs);
    for (long k = first * SIZE; k < last * SIZE; k++) x[k] = rhs[k], rhs[k] = 0;
    for (long row = first; row < last; row++)
      for (long k = before->firsts[row]; k < before->lasts[row]; k++) {
        double *target = rhs + (long)before->columns[k] * SIZE, sums[SIZE] = {0};
        EACH(c, SIZE) EACH(r, SIZE) sums[c] += before->values[k * AREA + c * SIZE + r] * x[row * SIZE + r];
        EACH(c, SIZE) target[c] -= sums[c];
      }
  }
}

/* Copy smaller blocks into a matrix's values, each with its first entry at the given place. */
void embed(long count, long size, const double *blocks, const INDEX *places, double *values)
{
  if (size == 1)
    EACH(k, count) values[places[k]] = blocks[k];
  else
    EACH(k, count) EACH(c, size) EACH(r, SIZE) if (r < size) values[places[k] + c * SIZE + r] = *blocks++;
}

INLINE void multiply(const double *one, const double *other, double *block)
{
  double product[AREA] = {0};
  EACH(c, SIZE) EACH(j, SIZE) EACH(r, SIZE) product[c * SIZE + r] += one[j * SIZE + r] * other[c * SIZE + j];
  memcpy(block, product, sizeof product);
}

/* Multiply each block by the projectors of its row and its column. A negative number stands for none. */
void project(long rows, const Rows *matrix, const INDEX *of_row, const double *lefts, const INDEX *of_column,
             const double *rights)
{
  EACH(row, rows) for (long k = matrix->firsts[row]; k < matrix->lasts[row]; k++) {
    double *block = matrix->values + k * AREA;
    const long left = of_row[row], right = of_column[matrix->columns[k]];
    if (left >= 0) multiply(lefts + left * AREA, block, block);
    if (right >= 0) multiply(block, rights + right * AREA, block);
  }
}

/* A prolongation's blocks have COARSE columns, and are stored by rows, as are those of a coarse operator.
   If COARSE is zero, each is a multiple of the identity, and only that weight is stored. */
#if COARSE
#define WIDTH COARSE
#define TIMES_UP(up, k, block, out) EACH(r, SIZE) EACH(j, SIZE) EACH(c, WIDTH) \
    (out)[r * WIDTH + c] += (block)[j * SIZE + r] * (up)->values[((k) * SIZE + j) * WIDTH + c]
#define DOWN_TIMES(up, k, block, out) EACH(r, WIDTH) EACH(j, SIZE) EACH(c, WIDTH) \
    (out)[r * WIDTH + c] += (up)->values[((k) * SIZE + j) * WIDTH + r] * (block)[j * WIDTH + c]
#else
#define WIDTH SIZE
#define TIMES_UP(up, k, block, out) EACH(j, AREA) (out)[j] += (up)->values[k] * (block)[j]
#define DOWN_TIMES(up, k, block, out) EACH(r, SIZE) EACH(c, SIZE) \
    (out)[r * SIZE + c] += (up)->values[k] * (block)[c * SIZE + r]
#endif

/* Add left^T matrix right to the product, whose pattern must hold it. `slots` and `widest` are as above. */
void galerkin(long rows, const Rows *left, const Rows *matrix, const Rows *right, const Rows *product,
              long widest, INDEX *slots)
{
  double sums[widest][SIZE * WIDTH];
  INDEX reached[widest];
  EACH(row, rows) {
    long count = 0;
    if (left->firsts[row] == left->lasts[row]) continue;
    for (long k = matrix->firsts[row]; k < matrix->lasts[row]; k++)
      for (long m = right->firsts[matrix->columns[k]]; m < right->lasts[matrix->columns[k]]; m++) {
        if (!slots[right->columns[m]]) {
          memset(sums[count], 0, sizeof sums[0]);
          reached[count++] = right->columns[m];
          slots[right->columns[m]] = count;
        }
        double *restrict sum = sums[slots[right->columns[m]] - 1];
        TIMES_UP(right, m, matrix->values + k * AREA, sum);
      }
    for (long m = left->firsts[row]; m < left->lasts[row]; m++)
      for (long k = product->firsts[left->columns[m]]; k < product->lasts[left->columns[m]]; k++)
        if (slots[product->columns[k]]) {
          double *restrict target = product->values + k * WIDTH * WIDTH;
          DOWN_TIMES(left, m, sums[slots[product->columns[k]] - 1], target);
        }
    EACH(k, count) slots[reached[k]] = 0;
  }
}
