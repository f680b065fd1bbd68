cdef extern from "quads.h" nogil:
    ctypedef void dispatched "DISPATCHED"
    ctypedef void wide "WIDE"
    ctypedef struct quad:
        pass
    ctypedef struct octet:
        pass
    bint has_octets()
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
    quad either "quad_or" (quad a, quad b)  # zero only where both are
    quad picked "quad_pick" (quad a, quad b, int i, int j, int k, int l)
    # These two take quads or octets.
    void zeroed "lanes_zeroed" (void* c)
    void less_scaled "lanes_less_scaled" (void* c, const void* a, double x)
    void prefetch(const void* address)


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + 3) & ~3
