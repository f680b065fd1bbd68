from array import array

class TreeReader:
    nodes: array[int]
    constants: array[float]
    texts: dict[bytes, int]
    functions: dict[int, bytes]
    # The function, the number of arguments, and whether any is a string.
    calls: set[tuple[int, int, bool]]
