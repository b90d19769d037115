"""Compile UFL and C to machine code, through a cache that survives interruption and is safe to share."""

import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from icefem.arrays import Floats
from icefem.errors import OutputError
from icefem.kernels import REVISION, tuned_kernels
from icefem.parallel import Comm, on_root, together

# What -ffast-math allows, less its assumption that nothing is NaN and its change to the FPU's mode.
_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fassociative-math",
          "-freciprocal-math", "-ffp-contract=fast"]  # fmt: skip
_FLAGS.append("--param=max-completely-peel-times=7")  # GCC would unroll the loops that it should vectorise.
_LONGEST_COMPILE = 300.0
"""A form may take so many seconds to compile."""
_PORTABLE, _PORTABLE_NEEDS = "x86-64-v3", {"avx2", "bmi2", "fma", "movbe"}
"""The forms in ICEFEM_COMPILED are for this level of processor, which those since about 2015 have."""


@functools.cache
def _options() -> dict[str, Any]:
    """Code is tuned to the processor, so each kind of processor gets its own cache."""
    cpuinfo, features = Path("/proc/cpuinfo"), ""
    if cpuinfo.exists():
        with cpuinfo.open() as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    kind, tuning = f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}", "native"
    if os.environ.get("ICEFEM_COMPILED") and _PORTABLE_NEEDS.issubset(features.split()):
        kind = tuning = _PORTABLE
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "icefem" / kind
    flags = [*_FLAGS, f"-DICEFEM_KERNELS={REVISION}", *([f"-march={tuning}"] if features else [])]
    return {"cache_dir": cache, "cffi_extra_compile_args": flags, "timeout": 1}


@functools.cache
def _seed(cache: Path) -> None:
    """Copy in any forms that came ready compiled. The mark of a finished form goes last."""
    folder = os.environ.get("ICEFEM_COMPILED")
    for mark in Path(folder, cache.name).glob("*.c.cached") if folder else ():
        if not (cache / mark.name).exists():
            for path in (
                *mark.parent.glob(mark.name.replace(".c.cached", ".*.so")),
                mark.with_suffix(""),
                mark,
            ):
                draft = shutil.copy(path, cache / f"{uuid.uuid4().hex}.partial")
                Path(draft).replace(cache / path.name)


def _with_cache[T](build: Callable[[], T]) -> T:
    cache = _options()["cache_dir"]
    cache.mkdir(parents=True, exist_ok=True)
    _seed(cache)
    with (cache / "lock").open("a+") as lock, tuned_kernels():
        try:
            fcntl.flock(lock, fcntl.LOCK_SH)
        except OSError:
            return _without_lock(build, cache)
        try:
            return build()
        except TimeoutError:
            # Another process is compiling this form, or was killed doing so. The lock waits out the living.
            fcntl.flock(lock, fcntl.LOCK_UN)
            fcntl.flock(lock, fcntl.LOCK_EX)
            for source in _unfinished(cache):
                source.unlink()
            return build()


def _unfinished(cache: Path) -> list[Path]:
    return [source for source in cache.glob("*.c") if not source.with_suffix(".c.cached").exists()]


def _without_lock[T](build: Callable[[], T], cache: Path) -> T:
    """On a file system with no locks, only its age tells that the process at work on a form is dead."""
    while True:
        try:
            return build()
        except TimeoutError:
            for source in _unfinished(cache):
                with suppress(FileNotFoundError):
                    if abs(time.time() - source.stat().st_mtime) > _LONGEST_COMPILE:
                        source.unlink()


def _root_first[T](comm: Comm, build: Callable[[], T]) -> T:
    def cached() -> T:
        try:
            return _with_cache(build)
        except OSError as error:
            cache = _options()["cache_dir"]
            raise OutputError(
                f"Cannot keep compiled forms in {cache}: {error}. Set XDG_CACHE_HOME."
            ) from error

    compiled = on_root(comm, cached)
    with together(comm):
        return compiled if comm.rank == 0 else cached()


def compile_form(form: ufl.Form) -> fem.Form:
    """Give a form ready to assemble."""
    comm = form.ufl_domain().ufl_cargo().comm
    form.signature()  # It is kept, and takes most of the time. So all ranks find it at once, and not in turn.
    return _root_first(comm, lambda: fem.form(form, jit_options=_options(), jit_comm=MPI.COMM_SELF))


@functools.cache
def _library(source: Path, flags: tuple[str, ...], cache: Path) -> ctypes.CDLL:
    name = f"{source.stem}_{hashlib.sha256(source.read_bytes() + repr(flags).encode()).hexdigest()[:16]}.so"
    ready = Path(os.environ.get("ICEFEM_COMPILED") or cache.parent, cache.name, name)
    if not (path := ready if ready.exists() else cache / name).exists():
        compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
        draft = cache / f"{uuid.uuid4().hex}.partial"
        subprocess.run([*compiler, "-shared", "-fPIC", *flags, source, "-o", draft], check=True)
        draft.replace(path)
    return ctypes.CDLL(path)


def compile_library(comm: Comm, source: Path, **macros: int | str) -> ctypes.CDLL:
    """Give the functions of a C file."""
    flags = *_options()["cffi_extra_compile_args"], *(f"-D{name}={value}" for name, value in macros.items())
    return _root_first(comm, lambda: _library(source, flags, _options()["cache_dir"]))


def compile_expression(comm: Comm, expression: ufl.core.expr.Expr, points: Floats) -> fem.Expression:
    """Give an expression ready to evaluate at these points of the reference cell."""
    return _root_first(
        comm, lambda: fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=_options())
    )
