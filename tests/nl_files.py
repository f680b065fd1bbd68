"""Small `.nl` files from expressions in prefix form, such as "o2 v0 v1"."""

import struct

import numpy as np


def records(rows=(), objective="n0", n=3, defined=(), functions=(), start=()):
    """Each is a key, a layout for `struct` (with s for a string), and the values."""
    found = [("F", "iiis", k, 1, -1, name) for k, name in enumerate(functions)]
    for k, tree in enumerate(defined):
        found += [("V", "iii", n + k, 0, 0), *_tree(tree)]
    for k, tree in enumerate(rows):
        found += [("C", "i", k), *_tree(tree)]
    found += [("O", "ii", 0, 0), *_tree(objective)]
    found += [("x", "i", len(start)), *(("", "id", *entry) for entry in enumerate(start))]
    return [*found, ("r", ""), *[("3", "")] * len(rows), ("b", ""), *[("3", "")] * n]


def _tree(tree):
    for word in tree.split():
        if word.isdigit():
            yield "", "i", int(word)
        elif word[0] == "f":
            yield "f", "ii", *map(int, word[1:].split(","))
        elif word[0] == "h":
            yield "h", "s", word[1:].replace("_", " ")
        else:
            yield word[0], *(("d", float(word[1:])) if word[0] == "n" else ("i", int(word[1:])))


def nl_bytes(rows=(), objective="n0", n=3, binary=False, **parts):
    header = f"{'gb'[binary]}3 1 1 0\n{n} {len(rows)} 1 0 0\n"
    header += "0 0\n0 0\n0 0 0\n0 0 1 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    encode = _binary if binary else _text
    return header.encode() + b"".join(encode(*record) for record in records(rows, objective, n, **parts))


def _text(key, _layout, *values):
    body = f"{len(values[0])}:{values[0]}" if key == "h" else " ".join(map(str, values))
    return f"{key}{body}\n".encode()


def _binary(key, layout, *values):
    if layout.endswith("s"):
        return _binary(key, layout[:-1] + "i", *values[:-1], len(values[-1])) + values[-1].encode()
    return key.encode() + struct.pack("<" + layout, *values)


def mutated(data, random):
    """The file with one slip: cut short, or a byte, a word or a line changed, lost, doubled or moved."""
    at, lines = random.integers(len(data)), data.split(b"\n")
    line, other = random.integers(len(lines), size=2)
    junk = [b"-1", b"99999999999", b"2147483647", b"nan", b"1e999", b"o54", b"\xff", b"", b" ", b"V", b"\0"]
    return [
        data[:at],
        data[:at] + junk[random.integers(len(junk))] + data[at + 1 :],
        data[:at] + bytes([random.integers(256)]) + data[at + 1 :],
        data[:at] + b"%d" % random.integers(10) + data[at + 1 :],
        data[:at] + np.int32(random.integers(-2, 110)).tobytes() + data[at + 4 :],
        b"\n".join(lines[:line] + lines[line + 1 :]),
        b"\n".join(lines[: line + 1] + lines[line:]),
        b"\n".join([*lines[:line], lines[other], *lines[line + 1 :]]),
        b"\n".join([*lines[:line], b"o%d" % random.integers(110), *lines[line + 1 :]]),
    ][random.integers(9)]
