"""Builds every .pyx file of the package; pyproject.toml has the rest."""

import gc
import os
import sys
import tempfile
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

NO_COMPILER = """
presolve_tnlp has compiled parts, and no working C compiler with Python's headers was found ({}).
Install one (Debian or Ubuntu: `apt install gcc python3-dev`; macOS: `xcode-select --install`;
Windows: the Microsoft C++ Build Tools), or install a wheel made by `make wheel` on another machine.
"""

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "emit_code_comments": False,
}
# Set by `make sanitize`.
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g", "-O1"] if os.getenv("SANITIZE") else []
# Compiling is most of an installation, and -O1 takes a third of the time of -O3. It is as fast for loops that
# follow indices or call Python, so only the modules that are named here get more.
OPTIMISED = {
    "-O3": ("kkt/factors", "kkt/pattern", "kkt/products", "kkt/trunk", "formats/nl/sweeps", "shapes/_lanes"),
    "-O2": (
        "kkt/batches",
        "kkt/dissection",
        "kkt/layout",
        "kkt/tree",
        "numerics/minimum_degree",
        "numerics/_lu",
    ),
}
# Cython's short cuts for Python objects would be compiled again in every module, and no loop gains from them.
PLAIN_C_API = [
    (f"CYTHON_{name}", "0")
    for name in ("UNPACK_METHODS", "USE_PYLONG_INTERNALS", "USE_UNICODE_WRITER", "FAST_THREAD_STATE")
]


class CheckedBuild(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "check.c")
            source.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (BaseError, CCompilerError, OSError) as error:
                raise SystemExit(NO_COMPILER.format(error)) from None
        super().build_extensions()


def optimisation(source: Path) -> list[str]:
    name = source.with_suffix("").relative_to("presolve_tnlp").as_posix()
    level = next((level for level, names in OPTIMISED.items() if name in names), "-O1")
    return [] if sys.platform == "win32" else [level, "-g0", "-w", "-fno-math-errno", "-fopenmp-simd"]


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent), numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), *PLAIN_C_API],
        depends=[str(header) for header in source.parent.glob("*.h")],
        extra_compile_args=optimisation(source) + SANITIZE,
        extra_link_args=SANITIZE[:1],
    )


# Collecting garbage would take a third of Cython's time.
gc.set_threshold(1_000_000, 100, 100)
# Cython writes this module. It holds the code for memoryviews, which is else most of every other one.
shared = extension(Path("presolve_tnlp", "_shared.c"))
setup(
    ext_modules=cythonize(
        [shared, *map(extension, sorted(Path("presolve_tnlp").rglob("*.pyx")))],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=shared.name,
        quiet=True,
    ),
    cmdclass={"build_ext": CheckedBuild},
)
