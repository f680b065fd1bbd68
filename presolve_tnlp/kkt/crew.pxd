# Threads that share the parts of a job with the one that starts it. They run no Python.

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
    PyThread_start_new_thread, PyThread_type_lock,
)

ctypedef void (*Job)(void* subject, int part) noexcept nogil

cdef enum:
    MAX_HELPERS = 7

cdef struct Helper:
    void* crew
    PyThread_type_lock called, done

cdef struct Crew:
    Helper helpers[MAX_HELPERS]
    PyThread_type_lock claiming
    int size, busy, parts, claimed
    Job job  # NULL sends the helpers home
    void* subject


cdef inline void hire(Crew* crew, int threads) noexcept:
    """The crew is smaller if the system refuses a thread."""
    cdef Helper* helper
    crew.size = crew.busy = crew.parts = crew.claimed = 0
    crew.claiming = PyThread_allocate_lock() if threads > 1 else NULL
    while crew.claiming and crew.size < min(threads - 1, MAX_HELPERS):
        helper = crew.helpers + crew.size
        helper[0] = Helper(crew, closed_lock(), closed_lock())
        if not (helper.called and helper.done) or <long>PyThread_start_new_thread(serve, helper) == -1:
            free_lock(helper.called)
            free_lock(helper.done)
            return
        crew.size += 1


cdef inline void dismiss(Crew* crew) noexcept nogil:
    cdef int k
    finish(crew)
    start(crew, NULL, NULL, 0, 0, crew.size)
    finish(crew)
    for k in range(crew.size):
        free_lock(crew.helpers[k].called)
        free_lock(crew.helpers[k].done)
    free_lock(crew.claiming)


cdef inline void start(Crew* crew, Job job, void* subject, int first, int end, int helpers) noexcept nogil:
    """At most this many helpers begin on the parts from `first` to `end`. The last job must be finished."""
    cdef int k
    crew.job, crew.subject, crew.claimed, crew.parts = job, subject, first, end
    crew.busy = min(crew.size, helpers)
    for k in range(crew.busy):
        PyThread_release_lock(crew.helpers[k].called)


cdef inline void finish(Crew* crew) noexcept nogil:
    """Do the parts that are left, and wait for the others."""
    cdef int k
    work(crew)
    for k in range(crew.busy):
        PyThread_acquire_lock(crew.helpers[k].done, WAIT_LOCK)
    crew.busy = 0


cdef inline void work(Crew* crew) noexcept nogil:
    cdef int part
    while True:
        if crew.busy:
            PyThread_acquire_lock(crew.claiming, WAIT_LOCK)
        part = crew.claimed
        crew.claimed += part < crew.parts
        if crew.busy:
            PyThread_release_lock(crew.claiming)
        if part >= crew.parts:
            return
        crew.job(crew.subject, part)


cdef inline void serve(void* address) noexcept nogil:
    cdef Helper* helper = <Helper*>address
    cdef Crew* crew = <Crew*>helper.crew
    cdef bint stays = True
    while stays:
        PyThread_acquire_lock(helper.called, WAIT_LOCK)
        stays = crew.job != NULL
        work(crew)
        PyThread_release_lock(helper.done)


cdef inline PyThread_type_lock closed_lock() noexcept:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if lock:
        PyThread_acquire_lock(lock, WAIT_LOCK)
    return lock


cdef inline void free_lock(PyThread_type_lock lock) noexcept nogil:
    if lock:
        with gil:
            PyThread_free_lock(lock)
