# The inner loops: the interpreter for the lanes, and the chain rule along the edges of a graph.

from libc.string cimport memset

from .nodes cimport ADD, CONST, DIV, INPUT, INV, MUL, NEG, OUTPUT, PARAMETER, SQ, SQRT, SUB, TWICE
from .scalars cimport arithmetic, special


cdef enum:
    VECTOR = 4
    # One line of the cache.
    DIRECTIONS = 8


cdef struct Instruction:
    int code, to, a, b


cdef struct Loop:
    # Instructions `start` to `stop`, for `count` elements, `lanes` at a time.
    int start, stop, count, lanes


cdef struct Code:
    const Instruction* instructions
    const Loop* loops
    const double* constants
    const int* places
    const int* targets
    int loop_count


cdef struct Edge:
    int to, source, slope


cdef struct Link:
    int row, direction, place


cdef struct Flow:
    const Edge* edges
    const Link* seeds
    const Link* picks
    int rows, edge_count, seed_count, pick_count


cdef inline void interpret(
    const Code* code, Loop loop, int first, int used, Py_ssize_t width, double* registers, double* memory,
    double* output,
) noexcept nogil:
    cdef const int* places = code.places + first
    cdef const int* targets
    cdef Instruction step
    cdef int k, lane
    for k in range(loop.start, loop.stop):
        step = code.instructions[k]
        if step.code == MUL:
            calculate(MUL, step, registers, width)
        elif step.code == ADD:
            calculate(ADD, step, registers, width)
        elif step.code == SUB:
            calculate(SUB, step, registers, width)
        elif step.code == DIV:
            calculate(DIV, step, registers, width)
        elif step.code == NEG:
            calculate(NEG, step, registers, width)
        elif step.code == SQ:
            calculate(SQ, step, registers, width)
        elif step.code == TWICE:
            calculate(TWICE, step, registers, width)
        elif step.code == INV:
            calculate(INV, step, registers, width)
        elif step.code == SQRT:
            calculate(SQRT, step, registers, width)
        elif step.code == CONST:
            fill(registers + step.to * width, code.constants[step.a], width)
        elif step.code == INPUT:
            gather(registers + step.to * width, memory, places + step.a, used, width)
        elif step.code == PARAMETER:
            gather(registers + step.to * width, code.constants, places + step.a, used, width)
        elif step.code == OUTPUT:
            targets = code.targets + step.to + first
            if output == NULL:
                for lane in range(used):
                    memory[targets[lane]] = registers[step.a * width + lane]
            else:
                for lane in range(used):
                    output[targets[lane]] += registers[step.a * width + lane]
        else:
            for lane in range(width):
                registers[step.to * width + lane] = special(
                    step.code, registers[step.a * width + lane], registers[step.b * width + lane]
                )


cdef inline void calculate(int code, Instruction step, double* registers, Py_ssize_t width) noexcept nogil:
    cdef double* to = registers + step.to * width
    cdef const double* a = registers + step.a * width
    cdef const double* b = registers + step.b * width
    cdef double[VECTOR] results
    cdef Py_ssize_t at, lane
    if width == 1:
        to[0] = arithmetic(code, a[0], b[0])
        return
    # By way of `results`, the compiler need not fear that `to` overlaps the operands.
    for at in range(width // VECTOR):
        for lane in range(VECTOR):
            results[lane] = arithmetic(code, a[VECTOR * at + lane], b[VECTOR * at + lane])
        for lane in range(VECTOR):
            to[VECTOR * at + lane] = results[lane]


cdef inline void fill(double* to, double value, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(width):
        to[lane] = value


cdef inline void gather(
    double* to, const double* source, const int* places, int used, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(width):
        to[lane] = source[places[lane if lane < used else 0]]


cdef inline void accumulate(const Flow* flow, double* rows, double* memory, double* output) noexcept nogil:
    cdef double[DIRECTIONS] sums
    cdef double* results = memory if output == NULL else output
    cdef double slope
    cdef Edge edge
    cdef int k, lane, first = 0, seed = 0, pick = 0
    while pick < flow.pick_count:
        memset(rows, 0, <size_t>flow.rows * sizeof(sums))
        while seed < flow.seed_count and flow.seeds[seed].direction < first + DIRECTIONS:
            row_of(rows, flow.seeds[seed].row)[flow.seeds[seed].direction - first] += (
                memory[flow.seeds[seed].place]
            )
            seed += 1
        for k in range(flow.edge_count):
            edge = flow.edges[k]
            slope = memory[edge.slope if edge.slope >= 0 else ~edge.slope]
            if edge.slope >= 0 or slope != 0:
                for lane in range(DIRECTIONS):
                    sums[lane] = row_of(rows, edge.to)[lane] + slope * row_of(rows, edge.source)[lane]
                for lane in range(DIRECTIONS):
                    row_of(rows, edge.to)[lane] = sums[lane]
        while pick < flow.pick_count and flow.picks[pick].direction < first + DIRECTIONS:
            results[flow.picks[pick].place] = (
                row_of(rows, flow.picks[pick].row)[flow.picks[pick].direction - first]
            )
            pick += 1
        first += DIRECTIONS


cdef inline double* row_of(double* rows, Py_ssize_t row) noexcept nogil:
    return rows + DIRECTIONS * row
