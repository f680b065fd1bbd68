cdef inline double front_cost(double width, double height) noexcept nogil:
    """Roughly the processor cycles for one factorisation and two solves of a front.

    The terms are its fixed cost, its stored entries, passing its update on, and its arithmetic.
    """
    cdef double rows = width + height, products = width * (rows * height + 0.33 * width * width)
    return 120 + 2 * width * (rows + 2) + 0.8 * height * height + 0.1 * products


cdef inline double front_bytes(int width, int height) noexcept nogil:
    """What stays of it: its strips if no row of them is zero, and the lists of its columns and rows."""
    return (width + 3) // 4 * (36.0 * (width // 2 + height + 2) + 72) + 56.0 * width + 4.0 * height + 32


cdef inline double panel_bytes(double width, double height) noexcept nogil:
    """What it takes while it is factorised: L and L D, each with a copy for the product."""
    return 32 * (width + 4) * (width + height + 24)
