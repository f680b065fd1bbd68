"""Builds every .pyx file of the package; pyproject.toml has the rest."""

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
}
# Set by `make sanitize`.
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g", "-O1"] if os.getenv("SANITIZE") else []
OPTIMISE = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fopenmp-simd"]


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


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent), numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        depends=[str(header) for header in source.parent.glob("*.h")],
        extra_compile_args=OPTIMISE + SANITIZE,
        extra_link_args=SANITIZE[:1],
    )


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
