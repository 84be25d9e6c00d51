"""Cholesky factors and inverses in float32, for the sizes at which LAPACK's are far from the machine's peak.

All the work is one loop over a *panel*: PANEL columns, copied side by side. Matrices are in C's order, and
of a factor L only the lower triangle is read. BLAS does the products, and the solves of many columns.
"""

import numpy as np

from cloudohc.grid import Array
from cloudohc.numerics.simd import WIDTH, aligned, compiled, element, load, splat, store, total

PANEL = 2 * WIDTH
ROWS = 6  # of a panel: twelve vectors, which with their operands fill AVX2's sixteen registers


@compiled
def new_panel(rows: int) -> Array:
    panel = aligned((rows + ROWS) * PANEL)
    panel[:] = 0
    return panel


@compiled
def subtract(c: Array, c_at: int, rows: int, a: Array, a_at: int, b: Array, b_at: int, depth: int) -> None:
    """C -= A·B for `rows` <= ROWS rows of a panel C. B is a panel too. Offsets count elements."""
    last, step = rows - 1, a.shape[1]
    a1, a2, a3 = a_at + min(1, last) * step, a_at + min(2, last) * step, a_at + min(3, last) * step
    a4, a5 = a_at + min(4, last) * step, a_at + last * step
    c0 = c1 = c2 = c3 = c4 = c5 = d0 = d1 = d2 = d3 = d4 = d5 = splat(0)
    for k in range(depth):
        u, v = load(b, b_at + k * PANEL), load(b, b_at + k * PANEL + WIDTH)
        c0, d0 = c0 + element(a, a_at + k) * u, d0 + element(a, a_at + k) * v
        c1, d1 = c1 + element(a, a1 + k) * u, d1 + element(a, a1 + k) * v
        c2, d2 = c2 + element(a, a2 + k) * u, d2 + element(a, a2 + k) * v
        c3, d3 = c3 + element(a, a3 + k) * u, d3 + element(a, a3 + k) * v
        c4, d4 = c4 + element(a, a4 + k) * u, d4 + element(a, a4 + k) * v
        c5, d5 = c5 + element(a, a5 + k) * u, d5 + element(a, a5 + k) * v
    for r, sums in enumerate((c0, d0, c1, d1, c2, d2, c3, d3, c4, d4, c5, d5)):
        if r < 2 * rows:
            store(c, c_at + r * WIDTH, load(c, c_at + r * WIDTH) - sums)


@compiled
def _solve(factor: Array, panel: Array, first: int, last: int) -> None:
    """Rows first..last of L⁻¹B, in place, for a panel B whose earlier rows are zero."""
    size = factor.shape[1]
    for i in range(first, last, ROWS):
        rows = min(ROWS, last - i)
        subtract(panel, i * PANEL, rows, factor, i * size + first, panel, first * PANEL, i - first)
        for r in range(i, i + rows):
            u, v = load(panel, r * PANEL), load(panel, r * PANEL + WIDTH)
            for q in range(i, r):
                entry = element(factor, r * size + q)
                u, v = u - entry * load(panel, q * PANEL), v - entry * load(panel, q * PANEL + WIDTH)
            reciprocal = np.float32(1) / element(factor, r * size + r)
            store(panel, r * PANEL, u * reciprocal)
            store(panel, r * PANEL + WIDTH, v * reciprocal)


@compiled
def _copy_rows(matrix: Array, j: int, first: int, last: int, panel: Array, back: bool) -> None:
    """Between the rows from j on, in the columns first..last, and a panel that holds them transposed."""
    for start in range(first, last, 64):
        count = min(64, last - start)
        for q in range(min(PANEL, len(matrix) - j)):
            row, column = matrix[j + q, start:], panel[start * PANEL + q :]
            for i in range(count):
                if back:
                    row[i] = element(column, i * PANEL)
                else:
                    column[i * PANEL] = element(row, i)


@compiled
def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with L. False if the matrix is not positive definite."""
    size, zero = len(matrix), np.int64(0)  # a literal 0 would compile each callee once more
    panel = new_panel(size)
    for j in range(0, size, PANEL):
        end = min(j + PANEL, size)
        _copy_rows(matrix, j, zero, end, panel, np.bool_(False))
        _solve(matrix, panel, zero, j)
        _copy_rows(matrix, j, zero, j, panel, np.bool_(True))
        for i in range(j, end, ROWS):
            subtract(panel, i * PANEL, min(ROWS, end - i), matrix, i * size, panel, zero, j)
        for r in range(j, end):
            pivot = element(panel, r * PANEL + r - j)
            if not pivot > 0:
                return False
            scale = np.float32(1) / np.sqrt(pivot)
            u, v = load(panel, r * PANEL) * scale, load(panel, r * PANEL + WIDTH) * scale
            matrix[r, r] = pivot * scale
            for q in range(r + 1, end):
                matrix[q, r] = entry = element(panel, r * PANEL + q - j) * scale
                store(panel, q * PANEL, load(panel, q * PANEL) - entry * u)
                store(panel, q * PANEL + WIDTH, load(panel, q * PANEL + WIDTH) - entry * v)
    return True


@compiled
def invert(factor: Array) -> tuple[Array, Array]:
    """L⁻ᵀ, and the lower triangle of the inverse of L·Lᵀ. Each is zero in its other triangle."""
    size = len(factor)
    upper, inverse = np.zeros((size, size), np.float32), np.zeros((size, size), np.float32)
    panel, sums = new_panel(size), new_panel(np.int64(ROWS))
    for j in range((size - 1) // PANEL * PANEL, -1, -PANEL):
        panel[j * PANEL :] = 0
        for r in range(j, min(j + PANEL, size)):
            panel[r * PANEL + r - j] = 1
        _solve(factor, panel, j, size)
        _copy_rows(upper, j, j, size, panel, np.bool_(True))
        for i in range(j, size, ROWS):
            rows, sums[:] = min(ROWS, size - i), 0
            subtract(sums, np.int64(0), rows, upper, i * size + i, panel, i * PANEL, size - i)
            for r in range(rows):
                row = inverse[i + r, j:]
                for q in range(min(PANEL, i + r + 1 - j)):
                    row[q] = -element(sums, r * PANEL + q)
    return upper, inverse


@compiled
def whiten(factor: Array, x: Array) -> None:
    """x <- L⁻¹x, for a factor that is padded to whole vectors."""
    size = len(factor)
    for i in range(0, size, 4):
        s0 = s1 = s2 = s3 = splat(0)
        done = i // WIDTH * WIDTH
        for j in range(0, done, WIDTH):
            known, k = load(x, j), i * size + j
            s0, s1 = s0 + known * load(factor, k), s1 + known * load(factor, k + size)
            s2, s3 = s2 + known * load(factor, k + 2 * size), s3 + known * load(factor, k + 3 * size)
        for r, lanes in enumerate((s0, s1, s2, s3)):
            value, row = element(x, i + r) - total(lanes), (i + r) * size
            for q in range(done, i + r):
                value -= element(factor, row + q) * element(x, q)
            x[i + r] = value * (np.float32(1) / element(factor, row + i + r))


@compiled
def unwhiten(factor: Array, x: Array) -> None:
    """x <- L⁻ᵀx. After `whiten`, this completes the solve with L·Lᵀ."""
    size = len(factor)
    for j in range(size - WIDTH, -1, -WIDTH):
        s0, s1, s2, s3 = load(x, j), splat(0), splat(0), splat(0)
        for i in range(size - 4, j + WIDTH - 1, -4):
            k = i * size + j
            s0 -= element(x, i) * load(factor, k)
            s1 -= element(x, i + 1) * load(factor, k + size)
            s2 -= element(x, i + 2) * load(factor, k + 2 * size)
            s3 -= element(x, i + 3) * load(factor, k + 3 * size)
        store(x, j, s0 + s1 + s2 + s3)
        for r in range(j + WIDTH - 1, j - 1, -1):
            value = element(x, r)
            for q in range(j + WIDTH - 1, r, -1):
                value -= element(factor, q * size + r) * element(x, q)
            x[r] = value * (np.float32(1) / element(factor, r * size + r))
