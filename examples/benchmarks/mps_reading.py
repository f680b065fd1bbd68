"""The time and memory of reading an .mps file, beside HiGHS's. Linux only; it needs the extra `benchmark`.

    python examples/benchmarks/mps_reading.py [FILE ...] [--columns 300000]

Without files it writes four of different shapes. Each reading has a process of its own, and its memory is
the growth of that process's peak.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# Entries in a column, entries of the Hessian in a column, and the layout of a record.
FREE, FIXED = "{} {} {} {:.17g}\n", " {:2} {:8}  {:8}  {:12.5f}\n"
SHAPES = {
    "long columns": (20, 0, FREE),
    "network": (2, 0, FREE),
    "quadratic": (2, 8, FREE),
    "fixed format": (5, 0, FIXED),
}


def write(path, columns, entries, squares, record):
    random, rows = np.random.default_rng(0), columns // 2
    with path.open("w") as file:
        file.write("NAME\nROWS\n N  cost\n")
        file.writelines(f" L  r{i}\n" for i in range(rows))
        file.write("COLUMNS\n")
        for j in range(columns):
            chosen = ["cost", *sorted({f"r{i}" for i in random.integers(rows, size=entries).tolist()})]
            pairs = zip(chosen, random.normal(size=len(chosen)).tolist(), strict=True)
            file.writelines(record.format("", f"x{j}", *pair) for pair in pairs)
        file.write("RHS\n")
        file.writelines(record.format("", "rhs", f"r{i}", 1) for i in range(rows))
        file.write("BOUNDS\n")
        file.writelines(record.format("UP", "bound", f"x{j}", 9) for j in range(columns))
        file.write("QUADOBJ\n" * bool(squares))
        for j in range(columns - squares):
            file.writelines(record.format("", f"x{j}", f"x{j + k}", 0.5**k) for k in range(squares))
        file.write("ENDATA\n")


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(reader, path):
    if reader == "highs":
        import highspy

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        read = highs.readModel
    else:
        import presolve_tnlp.formats.mps.model

        read = presolve_tnlp.read_model
    before, started = peak_bytes(), time.perf_counter()
    result = read(path)
    print(time.perf_counter() - started, peak_bytes() - before)
    assert reader == "ours" or result != highspy.HighsStatus.kError


def compare(name, path, repeats):
    commands = [[sys.executable, __file__, path, "--reader", reader] for reader in ("highs", "ours")]
    rounds = [[subprocess.check_output(command).split() for command in commands] for _ in range(repeats)]
    (their_time, their_bytes), (spent, used) = np.median(np.array(rounds, float), axis=0)
    print(
        f"| {name} | {path.stat().st_size / 1e6:.0f} | {spent:.2f}, {their_time:.2f} "
        f"| {spent / their_time:.2f} | {used / 1e6:.0f}, {their_bytes / 1e6:.0f} | {used / their_bytes:.2f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--columns", type=int, default=300_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--reader", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.reader:
        return measure(arguments.reader, str(arguments.files[0]))
    print(
        "| File | MB | Seconds: ours, HiGHS | Ratio | Memory (MB): ours, HiGHS | Ratio |\n" + "|---" * 6 + "|"
    )
    for path in arguments.files:
        compare(path.name, path, arguments.repeats)
    for name, shape in {} if arguments.files else SHAPES.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "model.mps"), arguments.columns, *shape)
            compare(name, path, arguments.repeats)


if __name__ == "__main__":
    main()
