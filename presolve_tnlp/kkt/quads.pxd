cdef extern from "quads.h" nogil:
    ctypedef void dispatched "DISPATCHED"
    ctypedef struct quad:
        pass
    quad load "quad_load" (const double* source)
    void store "quad_store" (double* target, quad a)
    quad splat "quad_splat" (double x)
    quad gathered "quad_of" (double a, double b, double c, double d)
    quad add "quad_add" (quad a, quad b)
    quad mul "quad_mul" (quad a, quad b)
    quad add_mul "quad_add_mul" (quad c, quad a, quad b)
    quad sub_mul "quad_sub_mul" (quad c, quad a, quad b)
    double total "quad_sum" (quad a)
    quad drop_first "quad_drop" (quad a, int count)
    void prefetch(const double* address)


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + 3) & ~3
