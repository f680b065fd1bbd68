# Long work without the interpreter lock stops now and then, so that a time limit or Ctrl-C can break in.

cdef struct Stint:
    double left  # in the units of `cost.pxd`
    bint is_broken_off
    bint (*must_end)(void* owner) noexcept nogil
    void* owner


cdef inline bint is_interrupted(Stint* stint, double work) noexcept nogil:
    """After this much more work."""
    stint.left -= work
    if stint.left < 0:
        stint.left, stint.is_broken_off = 1e8, stint.is_broken_off or stint.must_end(stint.owner)
    return stint.is_broken_off
