"""Values and derivatives of the terms. Those of one shape go through each operator together, in lanes.

A term is a tree. One sweep up gives each node's value and slopes, one down the term's slope in each node,
and a second one up adds each node's curvature, times its slopes in two inputs, to their pair.
"""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

from . cimport operators as op
from .calls cimport Calls
from .operators cimport finite_or_nan
from .terms cimport MAX_INPUTS, MAX_PAIRS, MAX_STEPS, Group, Step, pair_number

import numpy as np


cdef enum:
    LANES = 32


cdef struct Registers:
    double[LANES] value, a, b, aa, ab, bb, adjoint


cdef struct Work:
    Registers[MAX_STEPS] nodes
    double[MAX_INPUTS][LANES] slopes
    double[MAX_PAIRS][LANES] pairs


cdef struct Sweep:
    # Order 0 fills z. Order 1 adds to `derivatives` as well. Order 2 adds to them alone, times `weights`.
    int order
    double* z
    double* derivatives
    const double* weights
    const int* slots
    Work* work


@cython.final
cdef class Sweeps:
    cdef const int[:, ::1] stages
    cdef const int64_t[:, ::1] groups
    cdef const int[::1] steps, term_sums, term_inputs, linear_starts, linear_columns
    cdef const double[::1] offsets, term_weights, term_constants, linear_values

    def __init__(self, terms, linear, linear_values):
        self.stages, self.groups, self.steps = terms.stages, terms.groups, np.asarray(terms.steps)
        self.term_sums, self.term_weights = terms.term_sums, terms.term_weights
        self.term_inputs = np.asarray(terms.term_inputs)
        self.term_constants = np.asarray(terms.term_constants)
        self.linear_starts, self.linear_columns = linear
        self.linear_values, self.offsets = linear_values, np.asarray(terms.offsets)

    def run(
        self, int purposes, int order, double[::1] z, Calls calls, const int[::1] slots=None,
        double[::1] derivatives=None, const double[::1] weights=None,
    ):
        """`slots` has a place in `derivatives` for each input of a term, or at order 2 for each pair."""
        cdef Sweep sweep = Sweep(order, &z[0], NULL, NULL, NULL, <Work*>malloc(sizeof(Work)))
        if order:
            sweep.derivatives, sweep.slots = &derivatives[0], &slots[0]
        if order > 1:
            sweep.weights = &weights[0]
        cdef const Group* group = <const Group*>&self.groups[0, 0]
        cdef const Group* end = group + self.groups.shape[0]
        cdef Py_ssize_t stage, last_needed = self.stages.shape[0] - (3 if order else 1)
        cdef bint is_wanted
        if not sweep.work:
            raise MemoryError
        try:
            with nogil:
                for stage in range(self.stages.shape[0]):
                    is_wanted = self.stages[stage, 2] & purposes
                    # Derivatives need the values of the intermediates, but not those of the outputs.
                    if is_wanted and order < 2 and stage <= last_needed:
                        self._start_sums(self.stages[stage, 0], self.stages[stage, 1], sweep.z)
                    while group < end and group.stage == stage:
                        if is_wanted and (order < 2 or group.pairs):
                            self._run_group(group, &sweep, calls)
                        group += 1
        finally:
            free(sweep.work)

    cdef void _start_sums(self, int first, int last, double* z) noexcept nogil:
        cdef int row, entry
        cdef double total
        for row in range(first, last):
            total = self.offsets[row - self.stages[0, 0]]
            for entry in range(self.linear_starts[row], self.linear_starts[row + 1]):
                total += self.linear_values[entry] * z[self.linear_columns[entry]]
            z[row] = total

    cdef int _run_group(self, const Group* group, Sweep* sweep, Calls calls) except -1 nogil:
        cdef const Step* steps = <const Step*>&self.steps[0] + group.first_step
        cdef Py_ssize_t chunk, first
        cdef int count
        if steps[group.steps - 1].code == op.CALL:
            with gil:
                return self._run_calls(group, steps, sweep, calls)
        for chunk in range((group.terms + LANES - 1) // LANES):
            first, count = chunk * LANES, min(group.terms - chunk * LANES, LANES)
            self._sweep_up(group, steps, first, count, sweep)
            self._weigh(group, first, count, sweep)
            if sweep.order:
                _sweep_down(steps, group.steps, count, sweep.work.nodes)
            if sweep.order == 1:
                self._add_slopes(group, steps, first, count, sweep)
            elif sweep.order == 2:
                _collect_pairs(group, steps, count, sweep.work)
                self._add_pairs(group, first, count, sweep)
        return 0

    cdef void _sweep_up(
        self, const Group* group, const Step* steps, Py_ssize_t first, int count, Sweep* sweep
    ) noexcept nogil:
        cdef const int* inputs = &self.term_inputs[group.first_input + first * group.inputs]
        cdef const double* constants = &self.term_constants[group.first_constant + first * group.constants]
        cdef Registers* nodes = sweep.work.nodes
        cdef int k, lane
        for k in range(group.steps):
            if steps[k].code == op.VARIABLE:
                for lane in range(count):
                    nodes[k].value[lane] = sweep.z[inputs[lane * group.inputs + steps[k].left]]
            elif steps[k].code == op.CONSTANT:
                for lane in range(count):
                    nodes[k].value[lane] = constants[lane * group.constants + steps[k].left]
            else:
                _operate(steps[k], nodes, k, count, sweep.order)

    cdef void _weigh(self, const Group* group, Py_ssize_t first, int count, Sweep* sweep) noexcept nogil:
        """Add the terms to their sums, and seed the sweep down. A term without a value has no slope."""
        cdef Registers* root = &sweep.work.nodes[group.steps - 1]
        cdef const int* sums = &self.term_sums[group.first_term + first]
        cdef const double* weights = &self.term_weights[group.first_term + first]
        cdef int lane
        for lane in range(count):
            root.adjoint[lane] = weights[lane] + (root.value[lane] - root.value[lane])
            if sweep.order < 2:
                sweep.z[sums[lane]] += weights[lane] * finite_or_nan(root.value[lane])

    cdef void _add_slopes(
        self, const Group* group, const Step* steps, Py_ssize_t first, int count, Sweep* sweep
    ) noexcept nogil:
        cdef const int* slots = sweep.slots + group.first_input + first * group.inputs
        cdef int k, lane
        for k in range(group.steps):
            if steps[k].code == op.VARIABLE:
                for lane in range(count):
                    sweep.derivatives[slots[lane * group.inputs + steps[k].left]] += finite_or_nan(
                        sweep.work.nodes[k].adjoint[lane]
                    )

    cdef void _add_pairs(self, const Group* group, Py_ssize_t first, int count, Sweep* sweep) noexcept nogil:
        cdef const int* inputs = &self.term_inputs[group.first_input + first * group.inputs]
        cdef const int* slots = sweep.slots + group.first_pair + first * group.pairs
        cdef const int* sums = &self.term_sums[group.first_term + first]
        cdef const double* values
        cdef int a, b, lane
        cdef double weight
        for a in range(group.inputs):
            for b in range(a + 1):
                if group.pair_bits >> pair_number(a, b) & 1:
                    values = sweep.work.pairs[pair_number(a, b)]
                    for lane in range(count):
                        weight = sweep.weights[sums[lane]] * _repeats(inputs + lane * group.inputs, a, b)
                        if weight != 0:
                            weight = finite_or_nan(weight * values[lane])
                            sweep.derivatives[slots[lane * group.pairs]] += weight
                    slots += 1

    cdef int _run_calls(self, const Group* group, const Step* steps, Sweep* sweep, Calls calls) except -1:
        cdef double[::1] point = np.empty(group.inputs + 1), gradient = np.empty(group.inputs + 1)
        cdef double[::1] hessian = np.empty(group.pairs + 1)
        cdef const int* inputs
        cdef Py_ssize_t term, a, b, pair, place, slot
        cdef double value, weight
        for term in range(group.terms):
            inputs = &self.term_inputs[group.first_input + term * group.inputs]
            for a in range(group.inputs):
                point[a] = sweep.z[inputs[a]]
            value = calls.call(
                group, steps, &point[0], &self.term_constants[group.first_constant + term * group.constants],
                sweep.order, &gradient[0], &hessian[0],
            )
            # A call is an intermediate of its own, so the term's weight is 1.
            place, weight = self.term_sums[group.first_term + term], 1 + (value - value)
            if sweep.order < 2:
                sweep.z[place] += finite_or_nan(value)
            for a in range(group.inputs if sweep.order == 1 else 0):
                sweep.derivatives[sweep.slots[group.first_input + term * group.inputs + a]] += finite_or_nan(
                    weight * gradient[a]
                )
            for a in range(group.inputs if sweep.order == 2 and sweep.weights[place] != 0 else 0):
                for b in range(a + 1):
                    pair = pair_number(a, b)
                    slot = sweep.slots[group.first_pair + term * group.pairs + pair]
                    sweep.derivatives[slot] += finite_or_nan(
                        weight * sweep.weights[place] * _repeats(inputs, a, b) * hessian[pair]
                    )
        return 0


cdef inline double _repeats(const int* inputs, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """Two inputs that are the same variable meet on the diagonal from both sides."""
    return 2 if a != b and inputs[a] == inputs[b] else 1


cdef void _operate(Step step, Registers* nodes, int k, int count, int order) noexcept nogil:
    cdef const double* a = nodes[step.left].value
    cdef const double* b = nodes[step.right].value
    cdef Registers* out = &nodes[k]
    cdef double sign = -1 if step.code == op.MINUS else 1
    cdef op.Local local
    cdef int lane
    if step.code == op.PLUS or step.code == op.MINUS:
        for lane in range(count):
            out.value[lane], out.a[lane], out.b[lane] = a[lane] + sign * b[lane], 1, sign
    elif step.code == op.NEGATE:
        for lane in range(count):
            out.value[lane], out.a[lane] = -a[lane], -1
    elif step.code == op.TIMES:
        for lane in range(count):
            out.value[lane], out.a[lane], out.b[lane], out.ab[lane] = a[lane] * b[lane], b[lane], a[lane], 1
    elif step.code == op.SQUARE:
        for lane in range(count):
            out.value[lane], out.a[lane], out.aa[lane] = a[lane] * a[lane], 2 * a[lane], 2
    elif step.code == op.DIVIDE:
        for lane in range(count):
            out.value[lane] = finite_or_nan(a[lane] / b[lane])
        for lane in range(count if order else 0):
            out.a[lane] = 1 / b[lane]
            out.b[lane], out.ab[lane] = -out.value[lane] * out.a[lane], -out.a[lane] * out.a[lane]
            out.bb[lane] = -2 * out.b[lane] * out.a[lane]
    else:
        for lane in range(count):
            op.apply(step.code, a[lane], b[lane], order, step.last > step.middle, &local)
            out.value[lane], out.a[lane], out.b[lane] = local.value, local.a, local.b
            out.aa[lane], out.ab[lane], out.bb[lane] = local.aa, local.ab, local.bb
            if step.code == op.WHERE and a[lane] == 0:
                _silence(nodes, step.left + 1, k, lane)


cdef void _silence(Registers* nodes, int first, int last, int lane) noexcept nogil:
    """A branch that is not taken has no slopes, even where it cannot be evaluated."""
    cdef int k
    for k in range(first, last):
        nodes[k].a[lane] = nodes[k].b[lane] = nodes[k].aa[lane] = nodes[k].ab[lane] = nodes[k].bb[lane] = 0


cdef void _sweep_down(const Step* steps, int size, int count, Registers* nodes) noexcept nogil:
    cdef int k
    for k in reversed(range(size)):
        if steps[k].code != op.VARIABLE:
            if steps[k].middle > steps[k].first:
                _times(nodes[steps[k].left].adjoint, nodes[k].adjoint, nodes[k].a, count)
            if steps[k].last > steps[k].middle:
                _times(nodes[steps[k].right].adjoint, nodes[k].adjoint, nodes[k].b, count)


cdef void _collect_pairs(const Group* group, const Step* steps, int count, Work* work) noexcept nogil:
    """On the way up, `slopes` holds for each input the slope in it of the latest node above it."""
    cdef int k, a, lane
    cdef Step step
    cdef Registers* node
    for k in range(pair_number(group.inputs, 0)):
        if group.pair_bits >> k & 1:
            for lane in range(count):
                work.pairs[k][lane] = 0
    for k in range(group.steps):
        step, node = steps[k], &work.nodes[k]
        if step.code == op.VARIABLE:
            for lane in range(count):
                work.slopes[step.left][lane] = 1
            continue
        for a in range(step.first, step.middle if op.curves_left(step.code) else 0):
            _add_curvature(work, node.adjoint, node.aa, a, step.first, a + 1, count)
        for a in range(step.middle, step.last):
            if op.curves_across(step.code):
                _add_curvature(work, node.adjoint, node.ab, a, step.first, step.middle, count)
            if op.curves_right(step.code):
                _add_curvature(work, node.adjoint, node.bb, a, step.middle, a + 1, count)
        for a in range(step.first, step.last if k < group.steps - 1 else 0):
            if a < step.middle:
                _times(work.slopes[a], work.slopes[a], node.a, count)
            else:
                _times(work.slopes[a], work.slopes[a], node.b, count)


cdef inline void _add_curvature(
    Work* work, const double* adjoint, const double* curvature, int a, int first, int last, int count
) noexcept nogil:
    cdef int b, lane
    cdef double* pair
    for b in range(first, last):
        pair = work.pairs[pair_number(a, b)]
        for lane in range(count):
            pair[lane] += adjoint[lane] * curvature[lane] * work.slopes[a][lane] * work.slopes[b][lane]


cdef inline void _times(double* result, const double* first, const double* second, int count) noexcept nogil:
    cdef int lane
    for lane in range(count):
        result[lane] = first[lane] * second[lane]
