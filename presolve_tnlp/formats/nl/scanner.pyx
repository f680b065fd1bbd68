"""The two encodings of an `.nl` file behind one way of reading them."""

cimport cython
from libc.limits cimport INT_MAX
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memcpy

from ...model.errors import InputError


cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow) except? -1

TOO_EARLY = "the file ends too early; write it again"

# Whole numbers of this many digits, and the powers of ten up to there, are exact.
cdef enum:
    EXACT_DIGITS = 15


@cython.final
cdef class Scanner:
    """A record is a line of a text file. The header is text in both encodings."""

    def __init__(self, bytes data not None):
        self.data, self.is_binary = data, data[:1] == b"b"
        self.start = data
        self.at, self.end = self.start, self.start + len(data)

    @property
    def place(self):
        cdef Py_ssize_t offset = self.at - self.start
        if self.is_binary:
            return f"byte {offset}"
        feeds, returns, both = [self.data.count(ending, 0, offset) for ending in (b"\n", b"\r", b"\r\n")]
        return f"line {feeds + returns - both + self.in_line}"

    def header_line(self):
        """The next line that holds anything, without its comment."""
        if not self._find_line():
            raise InputError(TOO_EARLY)
        cdef const char* first = self.at
        while self.at < self.end and self.at[0] not in b"\r\n#":
            self.at += 1
        return first[: min(self.at - first, 1000)].decode("latin-1")

    def end_header(self):
        if self.is_binary:
            while self.at < self.end and self.at[0] != b"\n":
                self.at += 1
            self._take_bytes(1)

    cdef bint has_more(self) noexcept:
        if self.is_binary:
            return self.at < self.end
        cdef bint found = self._find_line()
        self.in_line = False
        return found

    cdef int begin_record(self) except -1:
        if not self.is_binary and not self._find_line():
            raise InputError(TOO_EARLY)
        return 0

    cdef int key(self) except -1:
        """Begin a record that opens with a letter."""
        cdef unsigned char letter = 0
        self.begin_record()
        self._take(&letter, 1)
        return letter

    cdef int integer(self) except? -1:
        cdef int32_t stored = 0
        if self.is_binary:
            self._take(&stored, 4)
            return stored
        cdef const char* at = _past_blanks(self.at)
        cdef bint is_negative = at[0] == b"-"
        cdef int64_t value = 0
        at += at[0] in b"+-"
        cdef const char* first = at
        while _is_digit(at[0]) and value <= INT_MAX:
            value = 10 * value + (at[0] - 48)
            at += 1
        if at == first or value > INT_MAX or not (at == self.end or _ends_word(at[0])):
            self._refuse("a whole number below 2^31")
        self.at = at
        return <int>(-value if is_negative else value)

    cdef int count(self) except -1:
        cdef int value = self.integer()
        if value < 0:
            raise InputError(f"{value} cannot be a count or an index")
        return value

    cdef double real(self) except? -1:
        cdef double value = 0, scale = 1
        if self.is_binary:
            self._take(&value, 8)
            return value
        cdef const char* first = _past_blanks(self.at)
        cdef const char* at = first + (first[0] == b"-")
        cdef int64_t whole = 0
        cdef int digits = 0
        cdef bint is_fraction = False
        while digits < EXACT_DIGITS and (_is_digit(at[0]) or at[0] == b"." and not is_fraction):
            if at[0] == b".":
                is_fraction = True
            else:
                whole, digits = 10 * whole + (at[0] - 48), digits + 1
                scale *= 10 if is_fraction else 1
            at += 1
        if digits and _ends_word(at[0]):
            value = -(whole / scale) if first[0] == b"-" else whole / scale
        else:
            try:
                value = PyOS_string_to_double(first, <char**>&at, NULL)
            except ValueError:
                at = first
            if at == first or not (at == self.end or _ends_word(at[0])):
                self._refuse("a number")
        self.at = at
        return value

    cdef double number(self, int key) except? -1:
        """A constant in an expression: real, short or long."""
        cdef int16_t small = 0
        if key not in b"nsl":
            raise InputError(f"expected an operator, a variable or a number, found {chr(key)!r}")
        if key == b"n" or not self.is_binary:
            return self.real()
        if key == b"l":
            return self.integer()
        self._take(&small, 2)
        return small

    cdef bytes name(self):
        if self.is_binary:
            return self._take_bytes(self.count())
        self.at = _past_blanks(self.at)
        cdef const char* at = self.at
        while at < self.end and not _ends_word(at[0]):
            at += 1
        if at == self.at:
            self._refuse("a name")
        return self._take_bytes(at - self.at)

    cdef bytes text(self):
        """A string argument, which may hold any character: its length, a colon and its bytes."""
        if self.is_binary:
            return self.name()
        cdef int64_t size = 0
        while _is_digit(self.at[0]) and size <= INT_MAX:
            size = 10 * size + (self.at[0] - 48)
            self.at += 1
        if self.at[0] != b":":
            self._refuse("a string's length and a colon")
        self.at += 1
        return self._take_bytes(size)

    cdef int expect_end(self) except -1:
        if not self.is_binary:
            self.at = _past_blanks(self.at)
            if self.at < self.end and self.at[0] not in b"\r\n#":
                self._refuse("the end of the line")
        return 0

    cdef bint _find_line(self) noexcept:
        cdef const char* at = self.at
        cdef bint skips = self.in_line
        while at < self.end:
            if at[0] in b"\r\n":
                skips = False
            elif not skips:
                if not _ends_word(at[0]):
                    break
                skips = at[0] == b"#"
            at += 1
        self.at, self.in_line = at, at < self.end
        return self.in_line

    cdef int _take(self, void* target, int size) except -1:
        cdef int k
        if self.end - self.at < size:
            raise InputError(TOO_EARLY)
        if self.swaps_bytes:
            for k in range(size):
                (<char*>target)[k] = self.at[size - 1 - k]
        else:
            memcpy(target, self.at, size)
        self.at += size
        return 0

    cdef bytes _take_bytes(self, Py_ssize_t size):
        if self.end - self.at < size:
            raise InputError(TOO_EARLY)
        self.at += size
        return (self.at - size)[:size]

    cdef int _refuse(self, str wanted) except -1:
        words = self.at[: min(self.end - self.at, 30)].replace(b"\r", b"\n").split(b"\n")[0].split()
        found = repr(words[0].decode("utf-8", "replace")) if words else "nothing"
        raise InputError(f"expected {wanted}, found {found}")


cdef inline bint _is_digit(char letter) noexcept:
    return 48 <= letter <= 57


cdef inline bint _ends_word(char letter) noexcept:
    # \x1a closes a file from DOS.
    return letter in b" \t\r\n\f\v#\x1a"


cdef inline const char* _past_blanks(const char* at) noexcept:
    """The bytes of a Python object end in a zero, so this stops inside them."""
    while at[0] in b" \t\f\v\x1a":
        at += 1
    return at
