"""Builds src_c/*/*.pyx into inftucker._core.

INFTUCKER_OPENMP=0 builds without OpenMP, as does a compiler that lacks it.
INFTUCKER_SANITIZE=1 builds with AddressSanitizer and UBSan.
"""

import multiprocessing
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

SOURCES = Path("src_c")
SHARED = SOURCES / "shared"
N_JOBS = min(8, os.cpu_count() or 1)
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildCore(build_ext):
    """Picks flags that suit the compiler at hand."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or N_JOBS

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            compiling, linking = ["/O2", "/std:c11"], []
            openmp = [(["/openmp"], [])]
        else:
            # Not -ffast-math: these let branch-free loops vectorise and leave NaN its meaning.
            compiling = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
            compiling += ["-ffp-contract=fast", "-fopenmp-simd"]
            linking = []
            openmp = [(["-fopenmp"], ["-fopenmp"]), *with_libomp()]
        if os.environ.get("INFTUCKER_SANITIZE") == "1":
            sanitize = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
            compiling += ["-O1", "-g1", "-fno-wrapv", *sanitize]
            linking += sanitize
        if os.environ.get("INFTUCKER_OPENMP") != "0":
            found = next((flags for flags in openmp if self.can_build(*flags)), None)
            if found:
                compiling, linking = compiling + found[0], linking + found[1]
            else:
                print("warning: no OpenMP, so inftucker will use one thread", file=sys.stderr)
        for extension in self.extensions:
            extension.extra_compile_args, extension.extra_link_args = compiling, linking
        # Longest first, so that no core is left to finish alone. Kernels take most of the time.
        self.extensions.sort(key=lambda e: sum(map(os.path.getsize, e.depends)), reverse=True)
        super().build_extensions()

    def can_build(self, compiling: list[str], linking: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=compiling)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=linking)
            except (CompileError, LinkError):
                return False
        return True


def with_libomp() -> list[tuple[list[str], list[str]]]:
    """Flags for Apple's compiler, with libomp on its own search path or where Homebrew puts it."""
    compiling, linking = ["-Xpreprocessor", "-fopenmp"], ["-lomp"]
    prefixes = filter(None, [os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local"])
    homes = [home for prefix in prefixes if (home := Path(prefix, "opt", "libomp")).is_dir()]
    return [(compiling, linking)] + [
        ([*compiling, f"-I{home}/include"], [f"-L{home}/lib", f"-Wl,-rpath,{home}/lib", *linking])
        for home in homes
    ]


def stage_declarations() -> str:
    """Copy the .pxd files to where Cython looks for inftucker._core's, and return that root."""
    root = Path("build", "declarations")
    package = root / "inftucker" / "_core"
    package.mkdir(parents=True, exist_ok=True)
    for source in SOURCES.glob("*/*.pxd"):
        copy = package / source.name
        if not copy.exists() or copy.read_bytes() != source.read_bytes():
            copy.write_bytes(source.read_bytes())
    return str(root)


def headers_of(source: Path, found: set[str]) -> set[str]:
    """Add the headers that `source` names, directly or not, to `found`."""
    for name in re.findall(r'"(\w+\.h)"', source.read_text(encoding="utf-8")):
        header = source.parent / name if (source.parent / name).exists() else SHARED / name
        if header.as_posix() not in found:
            found.add(header.as_posix())
            headers_of(header, found)
    return found


extensions = [
    Extension(
        f"inftucker._core.{source.stem}",
        [source.as_posix()],
        include_dirs=[str(source.parent), str(SHARED), numpy.get_include()],
        depends=sorted(headers_of(source, set())),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    )
    for source in sorted(SOURCES.glob("*/*.pyx"))
]
setup(
    cmdclass={"build_ext": BuildCore},
    ext_modules=cythonize(
        extensions,
        build_dir="build/generated",
        # Workers that are not forked would run this file again.
        nthreads=N_JOBS if multiprocessing.get_start_method() == "fork" else 0,
        include_path=[stage_declarations(), str(SHARED)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
            "binding": False,  # or every module compiles a function type of its own
        },
    ),
)
