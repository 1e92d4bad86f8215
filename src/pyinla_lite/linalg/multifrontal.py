"""Numerical kernels on the supernodal tree: Cholesky, triangular solves and the selected inverse.

Large panels go to BLAS. Small ones stay in plain loops, where a library call costs more than the arithmetic.
"""

import numpy as np

from pyinla_lite._arrays import Array, kernel
from pyinla_lite.linalg import blas
from pyinla_lite.linalg.symbolic import Fronts

_BLAS_WORK = 3000


@kernel
def factorise(nodes: Array, f: Fronts, values: Array, factor: Array, stack: Array, args: Array) -> bool:
    """Compute the panels of `nodes`, children first. False if a pivot is not positive."""
    for s in nodes:
        k, m = f.first[s + 1] - f.first[s], f.row_start[s + 1] - f.row_start[s]
        u = m - k
        panel, update = factor[f.panel_start[s] :], stack[f.update_start[s] :]
        for i in range(m * k):
            panel[i] = 0.0
        for i in range(u * u):
            update[i] = 0.0
        for e in range(f.entry_start[s], f.entry_start[s + 1]):
            panel[f.in_panel[e]] = values[f.entries[e]]
        for c in range(f.child_start[s], f.child_start[s + 1]):
            child = f.children[c]
            where = f.in_parent[
                f.row_start[child] + f.first[child + 1] - f.first[child] : f.row_start[child + 1]
            ]
            size = len(where)
            for j in range(size):
                col = np.int64(where[j])
                target = panel if col < k else update
                base = col * m if col < k else (col - k) * u - k
                source, rest = stack[f.update_start[child] + j * size + j :], where[j:]
                for i in range(size - j):
                    target[np.uint64(base + rest[i])] += source[i]

        if k * m * m > _BLAS_WORK and k > 2:
            at = np.intp(panel.ctypes.data)
            if not blas.potrf(args, k, at, m):
                return False
            if u:
                blas.trsm(args, np.int64(1), u, k, at, m, at + 8 * k, m)
                blas.syrk(args, u, k, at + 8 * k, m, np.intp(update.ctypes.data), u)
            continue
        for j in range(k):
            column = panel[j * m + j :]
            if not column[0] > 0.0:
                return False
            scale = 1.0 / np.sqrt(column[0])
            for i in range(m - j):
                column[i] *= scale
            for later in range(j + 1, m):
                source = column[later - j :]
                target = panel[later * m + later :] if later < k else update[(later - k) * (u + 1) :]
                scale = source[0]
                for i in range(m - later):
                    target[i] -= scale * source[i]
    return True


@kernel
def invert(
    nodes: Array, f: Fronts, factor: Array, stack: Array, panel: Array, work: Array, args: Array, out: Array
) -> None:
    """Entries of Σ = (LLᵀ)⁻¹ on the analysed pattern, parents first (Takahashi's recursion by blocks).

    With Y = L₂₁L₁₁⁻¹:  Σ₂₁ = −Σ₂₂Y  and  Σ₁₁ = (L₁₁L₁₁ᵀ)⁻¹ − YᵀΣ₂₁.  Each Σ₂₂ comes down from the parent
    in the place where the update went up, so the inverse's own panels are never stored.
    """
    for step in range(len(nodes)):
        s = nodes[len(nodes) - 1 - step]
        k, m = f.first[s + 1] - f.first[s], f.row_start[s + 1] - f.row_start[s]
        u = m - k
        lower, below = factor[f.panel_start[s] :], stack[f.update_start[s] :]
        if k * m * m > _BLAS_WORK and k > 2:
            for j in range(k):
                source, target = lower[j * m :], panel[j * m :]
                for i in range(k):
                    target[i] = source[i]
                source, target = source[k:], work[j * u :]
                for i in range(u):
                    target[i] = source[i]
            at, y = np.intp(panel.ctypes.data), np.intp(work.ctypes.data)
            blas.potri(args, k, at, m)
            if u:
                no, yes = np.int64(0), np.int64(1)
                blas.trsm(args, no, u, k, np.intp(lower.ctypes.data), m, y, u)
                blas.symm(args, u, k, np.intp(below.ctypes.data), y, at + 8 * k, m)
                for j in range(0, k, 64):  # only the lower triangle is needed
                    left, right = y + 8 * j * u, at + 8 * (j * m + k)
                    width = 64 if k - j > 64 else k - j
                    blas.gemm(args, yes, no, k - j, width, u, left, u, right, m, at + 8 * (j * m + j), m)
        else:
            for j in range(k - 1, -1, -1):
                column, result = lower[j * m + j :], panel[j * m + j :]
                for i in range(m - j):
                    result[i] = 0.0
                for later in range(j + 1, m):
                    known = panel[later * m + later :] if later < k else below[(later - k) * (u + 1) :]
                    source, target = column[later - j :], result[later - j :]
                    scale = source[0]
                    total = -known[0] * scale
                    for i in range(m - later):
                        total += known[i] * source[i]
                        target[i] += known[i] * scale
                    target[0] += total
                scale, total = -1.0 / column[0], 0.0
                for i in range(m - j):
                    result[i] *= scale
                    total += result[i] * column[i]
                result[0] = scale * (scale + total)

        for e in range(f.entry_start[s], f.entry_start[s + 1]):
            out[f.entries[e]] = panel[f.in_panel[e]]
        for c in range(f.child_start[s], f.child_start[s + 1]):
            child = f.children[c]
            where = f.in_parent[
                f.row_start[child] + f.first[child + 1] - f.first[child] : f.row_start[child + 1]
            ]
            size = len(where)
            for j in range(size):
                col = np.int64(where[j])
                source = panel if col < k else below
                base = col * m if col < k else (col - k) * u - k
                target, rest = stack[f.update_start[child] + j * size + j :], where[j:]
                for i in range(size - j):
                    target[i] = source[np.uint64(base + rest[i])]


@kernel
def forward(nodes: Array, f: Fronts, factor: Array, x: Array, r: int, work: Array, args: Array) -> None:
    """x ← L⁻¹x, for r right-hand sides stored row by row."""
    for s in nodes:
        k, m = f.first[s + 1] - f.first[s], f.row_start[s + 1] - f.row_start[s]
        panel, rows = factor[f.panel_start[s] :], f.rows[f.row_start[s] :]
        if r > 1 and k * m * (r + 4) > _BLAS_WORK and k > 2:
            at, head = np.intp(panel.ctypes.data), np.intp(x.ctypes.data) + 8 * r * f.first[s]
            no, yes = np.int64(0), np.int64(1)
            blas.trsm(args, yes, r, k, at, m, head, r)
            for i in range((m - k) * r):
                work[i] = 0.0
            blas.gemm(args, no, yes, r, m - k, k, head, r, at + 8 * k, m, np.intp(work.ctypes.data), r)
            for i in range(m - k):
                for c in range(r):
                    x[np.uint64(rows[k + i] * r + c)] += work[np.uint64(i * r + c)]
            continue
        for j in range(k):
            column, rest = panel[j * m + j + 1 :], rows[j + 1 :]
            head_row, pivot = x[(f.first[s] + j) * r :], 1.0 / panel[j * m + j]
            if r < 6:
                for c in range(r):
                    value = head_row[c] = head_row[c] * pivot
                    for i in range(m - j - 1):
                        x[np.uint64(rest[i] * r + c)] -= column[i] * value
                continue
            for c in range(r):
                head_row[c] *= pivot
            for i in range(m - j - 1):
                target, value = x[rest[i] * r :], column[i]
                for c in range(r):
                    target[c] -= value * head_row[c]


@kernel
def backward(nodes: Array, f: Fronts, factor: Array, x: Array, r: int, work: Array, args: Array) -> None:
    """x ← L⁻ᵀx, for r right-hand sides stored row by row."""
    for step in range(len(nodes)):
        s = nodes[len(nodes) - 1 - step]
        k, m = f.first[s + 1] - f.first[s], f.row_start[s + 1] - f.row_start[s]
        panel, rows = factor[f.panel_start[s] :], f.rows[f.row_start[s] :]
        if r > 1 and k * m * (r + 4) > _BLAS_WORK and k > 2:
            at, head = np.intp(panel.ctypes.data), np.intp(x.ctypes.data) + 8 * r * f.first[s]
            no = np.int64(0)
            for i in range(m - k):
                for c in range(r):
                    work[np.uint64(i * r + c)] = x[np.uint64(rows[k + i] * r + c)]
            blas.gemm(args, no, no, r, k, m - k, np.intp(work.ctypes.data), r, at + 8 * k, m, head, r)
            blas.trsm(args, no, r, k, at, m, head, r)
            continue
        for j in range(k - 1, -1, -1):
            column, rest = panel[j * m + j + 1 :], rows[j + 1 :]
            head_row, pivot = x[(f.first[s] + j) * r :], 1.0 / panel[j * m + j]
            if r < 6:
                for c in range(r):
                    total = 0.0
                    for i in range(m - j - 1):
                        total += column[i] * x[np.uint64(rest[i] * r + c)]
                    head_row[c] = (head_row[c] - total) * pivot
                continue
            for i in range(m - j - 1):
                source, value = x[rest[i] * r :], column[i]
                for c in range(r):
                    head_row[c] -= value * source[c]
            for c in range(r):
                head_row[c] *= pivot
