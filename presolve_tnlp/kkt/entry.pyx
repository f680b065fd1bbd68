"""The four functions that Ipopt looks for in the library named by `hsllib`.

They have the calling convention of MA27 and none of its code. Each passes the call to this thread's
session. The address of `controls` is the same in all calls from one of Ipopt's solver objects.
"""

cimport numpy as cnp
from libc.math cimport NAN
from libc.string cimport memset

import threading

cnp.import_array()

cdef extern from *:
    """
    #ifdef _WIN32
    #define EXPORTED __declspec(dllexport)
    #else
    #define EXPORTED __attribute__((visibility("default")))
    #endif
    EXPORTED void ma27id_(int *, double *);
    EXPORTED void ma27ad_(int *, int *, int *, int *, int *, int *, int *, int *, int *, int *, int *,
                          double *, int *, double *);
    EXPORTED void ma27bd_(int *, int *, int *, int *, double *, int *, int *, int *, int *, int *, int *,
                          int *, int *, double *, int *);
    EXPORTED void ma27cd_(int *, double *, int *, int *, int *, double *, int *, double *, int *, int *,
                          int *, double *);
    """

cdef enum:
    # Places in INFO, and values of the first.
    FLAG = 0
    RANK = 1
    REALS_NEEDED = 4
    INTEGERS_NEEDED = 5
    NEGATIVE_EIGENVALUES = 14
    INFO_SIZE = 20
    SINGULAR = 3
    FAILED = -1

running = threading.local()


cdef view(void* address, cnp.npy_intp size, int kind):
    return cnp.PyArray_SimpleNewFromData(1, &size, kind, address)


cdef public void ma27id_(int* controls, double* tolerances) noexcept nogil:
    memset(controls, 0, 30 * sizeof(int))
    memset(tolerances, 0, 5 * sizeof(double))


cdef public void ma27ad_(
    int* size, int* count, int* rows, int* columns, int* _iw, int* _liw, int* has_factors, int* _iw1,
    int* steps, int* _iflag, int* controls, double* _tolerances, int* info, double* _operations,
) noexcept nogil:
    """A new pattern. Its analysis needs values, so it waits for the first factorisation."""
    memset(info, 0, INFO_SIZE * sizeof(int))
    steps[0] = info[REALS_NEEDED] = info[INTEGERS_NEEDED] = 1
    has_factors[0] = False


cdef public void ma27bd_(
    int* size, int* count, int* rows, int* columns, double* values, int* _la, int* _iw, int* _liw,
    int* has_factors, int* _steps, int* largest_front, int* _iw1, int* controls, double* tolerances,
    int* info,
) noexcept with gil:
    memset(info, 0, INFO_SIZE * sizeof(int))
    info[FLAG], largest_front[0] = FAILED, 1
    session = getattr(running, "session", None)
    if session is None or session.error is not None:
        return
    try:
        if not has_factors[0]:
            session.open(
                <size_t>controls, size[0], view(rows, count[0], cnp.NPY_INT),
                view(columns, count[0], cnp.NPY_INT),
            )
            has_factors[0] = True
        solver = session.solvers[<size_t>controls]
        negative, zero = solver.factorise(view(values, count[0], cnp.NPY_DOUBLE), tolerances[0])
        info[RANK], info[NEGATIVE_EIGENVALUES], info[FLAG] = size[0] - zero, negative, SINGULAR if zero else 0
    except BaseException as error:
        session.error = error


cdef public void ma27cd_(
    int* size, double* _values, int* _la, int* _iw, int* _liw, double* _w, int* _largest_front,
    double* vector, int* _iw1, int* _steps, int* controls, double* _tolerances,
) noexcept with gil:
    """It cannot report a failure. The next factorisation does, and NaN brings that about."""
    session = getattr(running, "session", None)
    try:
        session.solvers[<size_t>controls].solve(view(vector, size[0], cnp.NPY_DOUBLE))
    except BaseException as error:
        vector[0] = NAN
        if session is not None and session.error is None:
            session.error = error
