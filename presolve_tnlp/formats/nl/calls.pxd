from .terms cimport Group, Step


cdef class Calls:
    cdef dict functions
    cdef list texts
    cdef public str error

    cdef double call(
        self, const Group* group, const Step* steps, const double* inputs, const double* constants, int order,
        double* gradient, double* hessian,
    ) except? -1
