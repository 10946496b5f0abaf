"""Non-negative least squares, by the algorithm NNLS of Lawson and Hanson (1974, chapter 23).

SciPy has it too, but in its releases 1.12 to 1.15 it is unstable or returns wrong solutions.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport hypot, sqrt

import numpy as np

# A column depends on the basis if less than this share of its length lies outside their span.
cdef double INDEPENDENT = 100 * DBL_EPSILON
# A column is of no use if the cosine of its angle with the residual is as small as rounding.
cdef double USEFUL = 100 * DBL_EPSILON


def non_negative_least_squares(matrix, target, Py_ssize_t most_steps):
    """Return the x >= 0 that brings matrix @ x nearest to the target.

    Return None if the steps run out, or if a number isn't finite.
    """
    table = np.ascontiguousarray(np.column_stack([matrix, target]), float)
    if not np.isfinite(table).all():
        return None
    cdef _Solver solver = _Solver(table)
    cdef Py_ssize_t _step, column
    for _step in range(most_steps):
        column = solver.steepest_column()
        if column < 0:
            return np.asarray(solver.solution)
        solver.add(column)
        solver.descend()
    return None


cdef class _Solver:
    """The basis is the columns whose coefficients are above zero.

    The table's rows are rotated so that those columns form an upper triangle in its first `size`
    rows. The target is its last column, whose other rows are then the residual.
    """

    cdef double[:, ::1] table
    cdef double[::1] solution, unconstrained, lengths, slopes, squares
    cdef Py_ssize_t[::1] basis
    cdef Py_ssize_t rows, columns, size

    def __init__(self, table):
        self.table = table
        self.rows = table.shape[0]
        self.columns = table.shape[1] - 1
        self.lengths = np.linalg.norm(table, axis=0)
        self.solution = np.zeros(self.columns)
        self.slopes = np.zeros(self.columns + 1)
        self.squares = np.zeros(self.columns + 1)
        self.unconstrained = np.zeros(self.rows)
        self.basis = np.zeros(self.rows, np.intp)
        self.size = 0

    cdef Py_ssize_t steepest_column(self) noexcept:
        """Return the column along which the residual falls fastest, or -1 at the optimum."""
        cdef double* slopes = &self.slopes[0]
        cdef double* squares = &self.squares[0]
        cdef double* cells
        cdef double residual, outside, steepest = 0
        cdef Py_ssize_t row, column, best = -1
        self.slopes[:] = 0
        self.squares[:] = 0
        for row in range(self.size, self.rows):
            cells = &self.table[row, 0]
            residual = cells[self.columns]
            for column in range(self.columns + 1):
                slopes[column] += cells[column] * residual
                squares[column] += cells[column] * cells[column]
        residual = sqrt(squares[self.columns])
        for column in range(self.columns):
            outside = sqrt(squares[column])
            if outside <= INDEPENDENT * self.lengths[column]:
                continue
            if slopes[column] > max(steepest, USEFUL * outside * residual):
                steepest = slopes[column]
                best = column
        return best

    cdef void add(self, Py_ssize_t column) noexcept:
        cdef Py_ssize_t row
        for row in range(self.size + 1, self.rows):
            self.rotate(self.size, row, column)
        self.basis[self.size] = column
        self.size += 1

    cdef void remove(self, Py_ssize_t place) noexcept:
        cdef Py_ssize_t row
        self.solution[self.basis[place]] = 0
        self.size -= 1
        for row in range(place, self.size):
            self.basis[row] = self.basis[row + 1]
            self.rotate(row, row + 1, self.basis[row])

    cdef void rotate(self, Py_ssize_t kept, Py_ssize_t cleared, Py_ssize_t column) noexcept:
        """Apply the Givens rotation of two rows that puts a zero in the second one's column."""
        cdef double* upper = &self.table[kept, 0]
        cdef double* lower = &self.table[cleared, 0]
        if lower[column] == 0:
            return
        cdef double length = hypot(upper[column], lower[column])
        cdef double cosine = upper[column] / length
        cdef double sine = lower[column] / length
        cdef double above
        cdef Py_ssize_t other
        for other in range(self.columns + 1):
            above = upper[other]
            upper[other] = cosine * above + sine * lower[other]
            lower[other] = cosine * lower[other] - sine * above
        lower[column] = 0

    cdef void solve_triangle(self) noexcept:
        """Find the basis's best coefficients, whatever their signs."""
        cdef Py_ssize_t row, later
        cdef double rest
        for row in range(self.size - 1, -1, -1):
            rest = self.table[row, self.columns]
            for later in range(row + 1, self.size):
                rest -= self.table[row, self.basis[later]] * self.unconstrained[later]
            self.unconstrained[row] = rest / self.table[row, self.basis[row]]

    cdef void descend(self) noexcept:
        """Move to the basis's best coefficients. One that reaches zero on the way leaves it."""
        cdef Py_ssize_t place, blocking
        cdef double now, aim, share
        while True:
            self.solve_triangle()
            share = 1
            blocking = -1
            for place in range(self.size):
                now = self.solution[self.basis[place]]
                aim = self.unconstrained[place]
                if aim < 0 and now / (now - aim) <= share:
                    share = now / (now - aim)
                    blocking = place
            for place in range(self.size):
                now = self.solution[self.basis[place]]
                aim = self.unconstrained[place]
                self.solution[self.basis[place]] = max(0.0, (1 - share) * now + share * aim)
            if blocking < 0:
                return
            self.remove(blocking)
