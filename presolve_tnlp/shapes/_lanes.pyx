"""Running the code of a shape on many of its elements at once, for Python or as CasADi's external function.

Nothing here changes once it is built: all that a call writes is in the work space that its caller brings.
"""

cimport cython
cimport numpy as cnp
from cpython.array cimport array, resize_smart
from cpython.object cimport Py_SIZE
from libc.string cimport memcpy, memset
from numpy cimport ndarray

from ..numerics.views cimport as_floats, check_length, floats, length, new_floats
from .kernels cimport DIRECTIONS, VECTOR, Code, Edge, Flow, Instruction, Link, Loop, accumulate, interpret
from .nodes cimport OUTPUT, Node, Walk, as_cells, cells, descend, held_cells, is_leaf, new_walk

cnp.import_array()

cdef extern from "../kkt/quads.h" nogil:
    ctypedef void dispatched "DISPATCHED"

cdef extern from *:
    """
    #ifdef _WIN32
    #define EXPORTED __declspec(dllexport)
    #else
    #define EXPORTED __attribute__((visibility("default")))
    #endif
    EXPORTED int lanes(double **, double **, long long *, double *, int);
    EXPORTED long long lanes_n_in(void);
    EXPORTED long long *lanes_sparsity_in(long long);
    EXPORTED long long *lanes_sparsity_out(long long);
    EXPORTED int lanes_work(long long *, long long *, long long *, long long *);
    """

cdef enum:
    INPUTS = 4
    # More lanes save decoding, as long as the registers stay in the cache.
    FEWEST_LANES = 16
    MOST_LANES = 64
    CACHED_NUMBERS = 32768
    ALIGNMENT = 8


cdef struct Work:
    # One of the two is empty.
    Code code
    Flow flow


cdef struct Job:
    const Work* passes
    Py_ssize_t[INPUTS] input_sizes
    Py_ssize_t output_size, memory_size, work_size
    int pass_count


cdef class Pass:
    cdef Work work
    cdef list held
    cdef Py_ssize_t register_size


@cython.final
cdef class Evaluation(Pass):
    """Computes each of `roots` for all elements of its shape, which has `counts[shapes[k]]` of them.

    Element e finds a leaf at `places[a + e]`: an INPUT in memory, and a PARAMETER among the constants. A
    CONST is `constants[a]` for all. `targets` says where the results go, root by root. The roots of a shape
    are adjacent.
    """

    cdef array instructions, loops

    def __init__(self, nodes, constants, places, roots, shapes, counts, targets):
        cdef ndarray table = as_cells(nodes), values = as_floats(constants), sources = as_cells(places)
        cdef ndarray ends = as_cells(roots), owners = as_cells(shapes), sizes = as_cells(counts)
        cdef ndarray results = as_cells(targets)
        cdef list scratch = []
        cdef Walk walk = new_walk(scratch, length(table) // 3)
        cdef int* local = held_cells(scratch, length(table) // 3)
        cdef int k, count, start = 0, target = 0
        self.held, self.instructions, self.loops = [values, sources, results], array("i"), array("i")
        check_length(owners, length(ends))
        walk.visit = 1
        for k in range(length(ends)):
            count = cells(sizes)[cells(owners)[k]]
            self.schedule(<Node*>cells(table), cells(ends)[k], target, &walk, local)
            target += count
            if k + 1 == length(ends) or cells(owners)[k + 1] != cells(owners)[k]:
                start = self.close_loop(start, count)
                walk.visit += 1
        check_length(results, target)
        self.work.code = Code(
            <Instruction*>self.instructions.data.as_ints, <Loop*>self.loops.data.as_ints, floats(values),
            cells(sources), cells(results), len(self.loops) // 4,
        )

    cdef int schedule(self, const Node* nodes, int root, int target, Walk* walk, int* local) except -1:
        """Until their loop is closed, instructions name their operands by instruction."""
        cdef int k, at
        cdef Node node
        for k in range(descend(walk, nodes, root)):
            at = walk.order[k]
            node = nodes[at]
            if not is_leaf(node.code):
                node.a, node.b = local[node.a], local[node.a if node.b < 0 else node.b]
            local[at] = append(self.instructions, node.code, -1, node.a, node.b)
        return append(self.instructions, OUTPUT, target, local[root], local[root])

    cdef int close_loop(self, int start, int count) except -1:
        """Going backwards, a value gets a register at its last use, and gives it up where it is made."""
        cdef Instruction* code = <Instruction*>self.instructions.data.as_ints
        cdef int stop = len(self.instructions) // 4, registers = 0, free_count = 0, k, side, lanes, rounds
        cdef list scratch = []
        cdef int* free = held_cells(scratch, stop - start)
        cdef int* operand
        for k in reversed(range(start, stop)):
            if code[k].code != OUTPUT:
                free[free_count] = code[k].to
                free_count += 1
            if code[k].code == OUTPUT or not is_leaf(code[k].code):
                for side in range(2):
                    operand = &code[k].b if side else &code[k].a
                    if code[operand[0]].to < 0 and free_count:
                        free_count -= 1
                        code[operand[0]].to = free[free_count]
                    elif code[operand[0]].to < 0:
                        code[operand[0]].to = registers
                        registers += 1
                    operand[0] = code[operand[0]].to
        lanes = min(max(CACHED_NUMBERS // registers, FEWEST_LANES), MOST_LANES)
        rounds = (count + lanes - 1) // lanes
        lanes = 1 if count == 1 else whole_vectors((count + rounds - 1) // rounds)
        self.register_size = max(self.register_size, <Py_ssize_t>registers * lanes)
        append(self.loops, start, stop, count, lanes)
        return stop


@cython.final
cdef class Accumulation(Pass):
    """Each of `rows` vectors has a number for each direction, and begins as zero.

    `seeds` add numbers from memory, then each of `edges` adds a multiple of one row to another, and `picks`
    are the results. An edge is the two rows and the slope's place; if that is inverted, a slope of zero
    stops even NaN. The other two are a row, a direction and a place, in the order of the directions.
    """

    def __init__(self, int rows, edges, seeds, picks):
        cdef ndarray steps = as_cells(edges), sources = as_cells(seeds), results = as_cells(picks)
        self.held, self.register_size = [steps, sources, results], <Py_ssize_t>rows * DIRECTIONS
        self.work.flow = Flow(
            <Edge*>cells(steps), <Link*>cells(sources), <Link*>cells(results), rows, length(steps) // 3,
            length(sources) // 3, length(results) // 3,
        )


@cython.final
cdef class LaneProgram:
    """Memory begins with the inputs. All passes but the last store into it; the last makes the output."""

    cdef Job job
    cdef list held

    def __init__(self, list passes, list input_sizes, Py_ssize_t memory_size, Py_ssize_t output_size):
        cdef Py_ssize_t k, register_size = 0
        cdef Pass each
        if len(input_sizes) > INPUTS or sum(input_sizes) > memory_size:
            raise ValueError("the inputs do not fit")
        self.held = list(passes)
        cdef Work* works = <Work*>held_cells(self.held, len(passes) * sizeof(Work) // sizeof(int))
        for k, each in enumerate(passes):
            works[k], register_size = each.work, max(register_size, each.register_size)
        for k in range(len(input_sizes)):
            self.job.input_sizes[k] = input_sizes[k]
        self.job.passes, self.job.pass_count = works, len(passes)
        self.job.output_size, self.job.memory_size = output_size, memory_size
        self.job.work_size = memory_size + ALIGNMENT + register_size

    def __call__(self, *inputs):
        """Inputs that are left out are zero."""
        cdef list vectors = [as_floats(vector) for vector in inputs[:INPUTS]]
        cdef ndarray output = new_floats(self.job.output_size), work = new_floats(self.job.work_size)
        cdef (double*)[INPUTS] pointers = [NULL, NULL, NULL, NULL]
        for k in range(len(vectors)):
            check_length(vectors[k], self.job.input_sizes[k])
            pointers[k] = floats(vectors[k])
        with nogil:
            run(&self.job, pointers, floats(output), floats(work))
        return output

    def declare(self):
        """Gives its sizes to the next `casadi.external("lanes", ...)`. Returns the first input of that."""
        global declared
        declared = self.job
        return <double><size_t>&self.job


cdef inline int append(array table, int first, int second, int third, int fourth) except -1:
    cdef Py_ssize_t count = Py_SIZE(table) // 4
    resize_smart(table, 4 * count + 4)
    (<Instruction*>table.data.as_ints)[count] = Instruction(first, second, third, fourth)
    return count


cdef inline int whole_vectors(int lanes) noexcept nogil:
    return (lanes + VECTOR - 1) // VECTOR * VECTOR


cdef void run(Job* job, double** inputs, double* output, double* memory) noexcept nogil:
    cdef double* registers = memory + job.memory_size
    cdef double* at = memory
    cdef const Work* work
    cdef double* results
    cdef Loop loop
    cdef int k, done, first
    registers += -(<size_t>registers // sizeof(double)) % ALIGNMENT
    for k in range(INPUTS):
        if inputs[k] == NULL:
            memset(at, 0, job.input_sizes[k] * sizeof(double))
        else:
            memcpy(at, inputs[k], job.input_sizes[k] * sizeof(double))
        at += job.input_sizes[k]
    memset(output, 0, job.output_size * sizeof(double))
    for done in range(job.pass_count):
        work, results = &job.passes[done], output if done + 1 == job.pass_count else NULL
        run_flow(&work.flow, registers, memory, results)
        for k in range(work.code.loop_count):
            loop, first = work.code.loops[k], 0
            while first + 1 < loop.count:
                run_lanes(&work.code, loop, first, registers, memory, results)
                first += loop.lanes
            # With a constant width, the compiler makes a scalar interpreter of it.
            if first < loop.count:
                interpret(&work.code, loop, first, 1, 1, registers, memory, results)


cdef dispatched run_lanes(
    const Code* code, Loop loop, int first, double* registers, double* memory, double* output
) noexcept nogil:
    cdef int used = min(loop.lanes, loop.count - first)
    interpret(code, loop, first, used, whole_vectors(used), registers, memory, output)


cdef dispatched run_flow(const Flow* flow, double* rows, double* memory, double* output) noexcept nogil:
    accumulate(flow, rows, memory, output)


# CasADi's interface for external functions. It asks for the sizes only while it constructs one.

cdef Job declared
cdef long long[3] pattern


cdef long long* dense_column(long long size) noexcept nogil:
    pattern[0], pattern[1], pattern[2] = size, 1, 1
    return pattern


cdef public long long lanes_n_in() noexcept nogil:
    return 1 + INPUTS


cdef public long long* lanes_sparsity_in(long long k) noexcept nogil:
    return dense_column(declared.input_sizes[k - 1] if k else 1)


cdef public long long* lanes_sparsity_out(long long _k) noexcept nogil:
    return dense_column(declared.output_size)


cdef public int lanes_work(
    long long* inputs, long long* outputs, long long* integers, long long* reals
) noexcept nogil:
    inputs[0], outputs[0], integers[0], reals[0] = 1 + INPUTS, 1, 0, declared.work_size
    return 0


cdef public int lanes(
    double** inputs, double** outputs, long long* _integers, double* reals, int _memory
) noexcept nogil:
    if outputs[0] != NULL:
        run(<Job*><size_t>inputs[0][0], inputs + 1, outputs[0], reals)
    return 0
