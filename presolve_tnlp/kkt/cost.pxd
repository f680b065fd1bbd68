cdef inline double front_cost(double width, double height) noexcept nogil:
    """Roughly the processor cycles for one factorisation and two solves of a front.

    The terms are its fixed cost, its stored entries, passing its update on, and its arithmetic.
    """
    cdef double rows = width + height, products = width * (rows * height + width * width / 3)
    return 200 + 2 * width * (rows + 2) + 0.8 * height * height + 0.1 * products
