"""The loops of the KKT check and of what it rests on. Every solve runs them, however small it is."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, isinf
from numpy cimport ndarray

from ..numerics.views cimport (
    as_flags, as_floats, as_ints, check_length, flags, floats, ints, length, new_floats, zero_floats
)

cnp.import_array()

# A sum cannot be evaluated more exactly than a few roundings of its terms.
cdef double ROUNDING = 8 * 2.0**-52


cdef inline double positive(double value) noexcept nogil:
    """NaN stays NaN."""
    return 0.0 if value < 0 else value


cdef inline void raise_to(double* largest, double value) noexcept nogil:
    if not value <= largest[0]:
        largest[0] = value if value == value else INFINITY


cdef inline double magnitude(double limit) noexcept nogil:
    return 1.0 if isinf(limit) else max(1.0, fabs(limit))


def limit_tables(cl, lb, cu, ub, double no_lower, double no_upper, double relaxation, double most):
    """The exact limits, and those that Ipopt relaxes by at most `most`, indexed [side, extended row]."""
    cdef ndarray lows, highs
    cdef Py_ssize_t size = len(cl) + len(lb), i, k = 0
    cdef ndarray exact = new_floats(2 * size), loose = new_floats(2 * size)
    cdef double low, high, give
    for given_lows, given_highs in ((cl, cu), (lb, ub)):
        lows, highs = as_floats(given_lows), as_floats(given_highs)
        for i in range(length(lows)):
            low, high = floats(lows)[i], floats(highs)[i]
            give = 0.0 if low == high else most
            if low != high:
                low, high = -INFINITY if low <= no_lower else low, INFINITY if high >= no_upper else high
            floats(exact)[k], floats(exact)[size + k] = low, high
            floats(loose)[k] = low - min(relaxation * magnitude(low), give)
            floats(loose)[size + k] = high + min(relaxation * magnitude(high), give)
            k += 1
    return exact.reshape(2, size), loose.reshape(2, size)


def pushed(start, bounds, double push, double fraction):
    cdef ndarray x = as_floats(start), box = as_floats(bounds), result = new_floats(length(x))
    cdef Py_ssize_t n = length(x), j
    cdef double value, lower, upper, room
    check_length(box, 2 * n)
    for j in range(n):
        value, lower, upper = floats(x)[j], floats(box)[j], floats(box)[n + j]
        room = fraction * (upper - lower)
        if isfinite(lower):
            value = max(value, lower + min(push * max(1.0, fabs(lower)), room))
        if isfinite(upper):
            value = min(value, upper - min(push * max(1.0, fabs(upper)), room))
        floats(result)[j] = value
    return result


def finite_peak(gradient, fixed):
    """The largest finite magnitude outside the `fixed` places, which may be None."""
    cdef ndarray values = as_floats(gradient), is_fixed = None if fixed is None else as_flags(fixed)
    cdef double peak = 0
    cdef Py_ssize_t j
    for j in range(length(values)):
        if isfinite(floats(values)[j]) and (is_fixed is None or not flags(is_fixed)[j]):
            raise_to(&peak, fabs(floats(values)[j]))
    return peak


def row_factors(
    entry_rows, entry_columns, entries, fixed, Py_ssize_t m, double target, double ceiling, double least
):
    """Ipopt's gradient-based factors for the extended rows, from the finite entries of the free columns."""
    cdef ndarray rows = as_ints(entry_rows), columns = as_ints(entry_columns), values = as_floats(entries)
    cdef ndarray is_fixed = as_flags(fixed), factors = zero_floats(m + length(is_fixed))
    cdef double* peaks = floats(factors)
    cdef double highest = 0
    cdef Py_ssize_t k
    with nogil:
        for k in range(length(values)):
            if isfinite(floats(values)[k]) and not flags(is_fixed)[ints(columns)[k]]:
                raise_to(peaks + ints(rows)[k], fabs(floats(values)[k]))
                raise_to(&highest, fabs(floats(values)[k]))
        for k in range(m):
            peaks[k] = target / highest if target and highest else ceiling / max(peaks[k], ceiling)
            peaks[k] = max(peaks[k], least)
        for k in range(m, m + length(is_fixed)):
            peaks[k] = 1.0
    return factors


cdef class Measure:
    """The four errors of a point. It takes the objects of `kkt.py`, and reads only their arrays."""

    cdef readonly double scaled, primal, dual, complementarity
    cdef Py_ssize_t m, n, size
    cdef double sense, objective_scale, dual_scale, complementarity_scale
    cdef ndarray exact, loose, row_scale, sides, rounding, x, g

    def __init__(
        self, limits, scaling, at, point, double sense, double s_max, double mu_target, double tol,
        double primal_tol, double dual_tol, double complementarity_tol,
    ):
        self.exact, self.loose = as_floats(limits.exact), as_floats(limits.loose)
        self.row_scale, self.objective_scale = as_floats(scaling.extended_rows), scaling.objective
        self.x, self.g, self.sense = as_floats(at.x), as_floats(at.g), sense
        self.m, self.n = length(self.g), length(self.x)
        self.size = self.m + self.n
        self.sides, self.rounding = new_floats(2 * self.size), new_floats(self.size)
        cdef ndarray mult_g = as_floats(point.mult_g), gradient = as_floats(at.gradient)
        cdef ndarray mult_lower = as_floats(point.mult_x_L), mult_upper = as_floats(point.mult_x_U)
        jacobian = at.extended_jacobian
        cdef ndarray starts = as_ints(jacobian.indptr), columns = as_ints(jacobian.indices)
        cdef ndarray entries = as_floats(jacobian.data), sums = zero_floats(2 * self.n)
        if not (
            length(self.exact) == 2 * self.size == 2 * length(self.row_scale) == 2 * length(starts) - 2
            and length(mult_g) == self.m
            and length(mult_lower) == length(mult_upper) == length(gradient) == self.n
        ):
            raise ValueError("the point does not have the sizes of the problem")
        with nogil:
            self.split(floats(mult_g), floats(mult_lower), floats(mult_upper))
            self.scale_multipliers(s_max)
            self.multiply(ints(starts), ints(columns), floats(entries), floats(sums), floats(sums) + self.n)
            self.stationarity(floats(gradient), floats(sums), floats(sums) + self.n)
            self.compare_with_limits(
                mu_target / self.objective_scale, tol, primal_tol, dual_tol, complementarity_tol
            )

    cdef inline bint is_equality(self, Py_ssize_t row) noexcept nogil:
        return floats(self.exact)[row] == floats(self.exact)[self.size + row]

    cdef void split(self, double* mult_g, double* mult_lower, double* mult_upper) noexcept nogil:
        """As `Point.sides` does."""
        cdef double* lower = floats(self.sides)
        cdef double* upper = lower + self.size
        cdef double sense = self.sense
        cdef Py_ssize_t i
        for i in range(self.m):
            lower[i], upper[i] = positive(-sense * mult_g[i]), positive(sense * mult_g[i])
        for i in range(self.n):
            lower[self.m + i] = positive(sense * mult_lower[i]) + positive(-sense * mult_upper[i])
            upper[self.m + i] = positive(sense * mult_upper[i]) + positive(-sense * mult_lower[i])

    cdef void scale_multipliers(self, double s_max) noexcept nogil:
        """Ipopt's s_d and s_c, which loosen the tolerance when the average multiplier is large."""
        cdef double of_rows = 0, of_barriers = 0, multiplier
        cdef Py_ssize_t barriers = 0, side, i
        for side in range(2):
            for i in range(self.size):
                multiplier = floats(self.sides)[side * self.size + i]
                multiplier *= self.objective_scale / floats(self.row_scale)[i]
                if i < self.m:
                    of_rows += multiplier
                if isfinite(floats(self.exact)[side * self.size + i]) and not self.is_equality(i):
                    of_barriers += multiplier
                    barriers += 1
        self.dual_scale = max(1.0, (of_rows + of_barriers) / max(self.m + barriers, 1) / s_max)
        self.complementarity_scale = max(1.0, of_barriers / max(barriers, 1) / s_max)

    cdef void multiply(
        self, Py_ssize_t* starts, Py_ssize_t* columns, double* entries, double* forces, double* bulk
    ) noexcept nogil:
        """J'y, the size of its terms, and the rounding error of each row."""
        cdef double net, terms
        cdef Py_ssize_t i, k
        for i in range(self.size):
            net, terms = floats(self.sides)[self.size + i] - floats(self.sides)[i], 0.0
            for k in range(starts[i], starts[i + 1]):
                forces[columns[k]] += entries[k] * net
                if isfinite(entries[k]):
                    bulk[columns[k]] += fabs(entries[k] * net)
                    terms += fabs(entries[k] * floats(self.x)[columns[k]])
            floats(self.rounding)[i] = ROUNDING * terms

    cdef void stationarity(self, double* gradient, double* forces, double* bulk) noexcept nogil:
        cdef double residual, scale
        cdef Py_ssize_t j
        for j in range(self.n):
            if not self.is_equality(self.m + j):
                residual = fabs(self.sense * gradient[j] + forces[j])
                scale = self.objective_scale / floats(self.row_scale)[self.m + j] / self.dual_scale
                raise_to(&self.dual, residual)
                raise_to(&self.scaled, (residual - ROUNDING * bulk[j]) * scale)

    cdef void compare_with_limits(
        self, double target, double tol, double primal_tol, double dual_tol, double complementarity_tol
    ) noexcept nogil:
        """Feasibility and complementarity."""
        cdef double value, scale, rounding, uncertainty, outward, violation, distance, multiplier, product
        cdef double as_dual, as_product
        cdef Py_ssize_t i, side, k
        for i in range(self.size):
            value = floats(self.g)[i] if i < self.m else floats(self.x)[i - self.m]
            scale, rounding = floats(self.row_scale)[i], floats(self.rounding)[i]
            # Ipopt measures complementarity on its slacks, which it lets differ a little from the rows.
            uncertainty = rounding + min(100 * tol / scale, primal_tol)
            for side in range(2):
                k, outward = side * self.size + i, 2.0 * side - 1.0
                violation = positive(outward * (value - floats(self.loose)[k])) - rounding
                raise_to(&self.primal, violation)
                raise_to(&self.scaled, violation * scale)
                multiplier = floats(self.sides)[k]
                if multiplier == 0:
                    continue
                distance = positive(outward * (floats(self.exact)[k] - value) - uncertainty)
                product = positive(multiplier * (0.0 if self.is_equality(i) else distance) - target)
                # A multiplier on a distant or absent limit is an error in complementarity or in its own
                # value, whichever the tolerances allow: Ipopt has separate slack multipliers to absorb it.
                as_dual = multiplier * self.objective_scale / scale / self.dual_scale
                as_product = product * self.objective_scale / self.complementarity_scale
                if (
                    max(as_dual / tol, multiplier / dual_tol)
                    < max(as_product / tol, product / complementarity_tol)
                ):
                    raise_to(&self.scaled, as_dual)
                    raise_to(&self.dual, multiplier)
                else:
                    raise_to(&self.scaled, as_product)
                    raise_to(&self.complementarity, product)
