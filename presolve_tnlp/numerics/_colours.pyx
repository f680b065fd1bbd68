"""One round of colour refinement. Sums are hashed modulo a prime, where their order does not matter."""

cimport numpy as cnp
from libc.math cimport frexp, ldexp
from libc.stdint cimport int64_t, uint64_t
from numpy cimport ndarray

from .views cimport as_floats, as_ints, check_indices, check_length, floats, ints, length, new_ints, zero_ints

cnp.import_array()

cdef int64_t PRIME = 2**31 - 1


cdef inline uint64_t mixed(uint64_t key) noexcept nogil:
    key = (key ^ (key >> 31)) * 0x9E3779B97F4A7C15ULL
    return (key ^ (key >> 29)) * 0xBF58476D1CE4E5B9ULL


def residues(weights):
    """Each float as the rational number that it is, modulo the prime."""
    cdef ndarray given = as_floats(weights), result = new_ints(length(given))
    cdef Py_ssize_t k
    cdef int exponent
    cdef int64_t mantissa
    for k in range(length(given)):
        mantissa = <int64_t>ldexp(frexp(floats(given)[k], &exponent), 53) % PRIME + PRIME
        ints(result)[k] = (mantissa % PRIME << (exponent + 31 * 40) % 31) % PRIME
    return result


def numbered_alike(keys):
    """Equal numbers, from 0 in the order of first appearance, where the whole-number keys are equal."""
    cdef ndarray given = as_ints(keys), result = new_ints(length(given))
    cdef Py_ssize_t slots = 2 * length(given) + 1, count = 0, k, slot
    cdef ndarray table = zero_ints(slots)
    cdef Py_ssize_t* firsts = ints(table)
    with nogil:
        for k in range(length(given)):
            slot = (mixed(ints(given)[k]) >> 33) * slots >> 31
            while firsts[slot] and ints(given)[firsts[slot] - 1] != ints(given)[k]:
                slot = slot + 1 if slot + 1 < slots else 0
            if firsts[slot]:
                ints(result)[k] = ints(result)[firsts[slot] - 1]
            else:
                firsts[slot], ints(result)[k], count = k + 1, count, count + 1
    return result


def split(colours, ends, others, weights, Py_ssize_t seed):
    """Vertices stay alike if their sums of `weights` into every colour agree. Edges count both ways."""
    cdef ndarray old = as_ints(colours), left = as_ints(ends), right = as_ints(others)
    cdef ndarray hashes = as_ints(weights), keys = zero_ints(length(old)), factors = new_ints(length(old))
    cdef Py_ssize_t k, i, j
    check_length(right, length(left))
    check_length(hashes, length(left))
    check_indices(left, length(old))
    check_indices(right, length(old))
    with nogil:
        for k in range(length(old)):
            ints(factors)[k] = 1 + (mixed((seed << 40) + ints(old)[k] + 1) >> 40)
        for k in range(length(left)):
            i, j = ints(left)[k], ints(right)[k]
            ints(keys)[i] += folded(ints(hashes)[k] * ints(factors)[j])
            ints(keys)[j] += folded(ints(hashes)[k] * ints(factors)[i])
        for k in range(length(old)):
            ints(keys)[k] = (ints(old)[k] << 31) + ints(keys)[k] % PRIME
    return numbered_alike(keys)


cdef inline int64_t folded(int64_t product) noexcept nogil:
    """A small number with the same residue."""
    return (product & PRIME) + (product >> 31)
