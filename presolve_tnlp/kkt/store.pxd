# Memory that grows while the interpreter lock is released.

from libc.stdlib cimport realloc

cdef struct Store:
    void* data
    Py_ssize_t room


cdef inline bint reserve(Store* store, Py_ssize_t size) noexcept nogil:
    """False if there is no memory for this many bytes; the store is then as it was."""
    if size <= store.room:
        return True
    cdef void* data = realloc(store.data, size + size // 8)
    if data:
        store.data, store.room = data, size + size // 8
    return data != NULL


cdef inline double* aligned(void* data) noexcept nogil:
    """The first line of the cache that begins in it."""
    return <double*>((<size_t>data + 63) & ~<size_t>63)
