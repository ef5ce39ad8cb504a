"""Compiles the Cython kernels. Everything else about the package is in pyproject.toml.

A build in place keeps its C and object files in build/, and redoes only the modules whose sources have changed.
STREAMSSM_PLAIN=1 builds without vector types, as a compiler that lacks them does.
"""

import multiprocessing
import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("streamssm/_kernels")
SHARED = "streamssm._kernels._cython"  # the helper code that Cython would otherwise put in every module
PLAIN = os.environ.get("STREAMSSM_PLAIN") == "1"
BUILD = Path("build", "plain" if PLAIN else "vector")

# No -march=native and no -ffast-math: a wheel must give the same numbers on another machine.
FLAGS = [] if os.name == "nt" else ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-Wno-psabi"]


def extension(name: str, source: Path) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[numpy.get_include(), KERNELS.as_posix()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")] + [("STREAMSSM_PLAIN", "1")] * PLAIN,
        extra_compile_args=FLAGS,
        depends=sorted(it.as_posix() for it in KERNELS.glob("*/*.h")),
    )


class IncrementalBuild(build_ext):
    """Translates to C only when it is about to compile, and keeps what it has compiled."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = os.cpu_count()

    def run(self) -> None:
        if self.inplace:  # pip would choose a new temporary folder each time
            self.build_lib, self.build_temp = str(BUILD / "lib"), str(BUILD / "objects")
        translated = cythonize(
            self.extensions,
            build_dir=str(BUILD / "c"),
            shared_utility_qualified_name=SHARED,
            shared_utility_features_disabled=["MemoryView", "AutoPickle"],
            # A worker that is not forked would run this file again.
            nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
            compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False},
            quiet=True,
        )
        sources = {it.name: it.sources for it in translated}
        for module in self.extensions:
            module.sources = sources[module.name]
        # The largest go first, so that the cores finish together.
        self.extensions.sort(key=lambda it: -os.path.getsize(it.sources[0]))
        super().run()


setup(
    ext_modules=[
        *(extension(f"streamssm._kernels.{it.stem}", it) for it in sorted(KERNELS.glob("*.pyx"))),
        extension(SHARED, KERNELS / "_cython.c"),
    ],
    cmdclass={"build_ext": IncrementalBuild},
    options={"build": {"build_base": str(BUILD)}},
)
