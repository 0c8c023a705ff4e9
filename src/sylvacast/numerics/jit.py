"""The project's one Numba wrapper, and the array types of its kernels."""

import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import locket
import numba
import numpy as np
import platformdirs
from llvmlite.binding import get_host_cpu_name
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Reals = NDArray[np.floating]  # of either precision
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (sylvacast[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Enough freedom to vectorise sums. Full `fastmath` would also assume that NaN never occurs. Even so,
# `np.isfinite` is folded to True in a kernel: write `abs(x) < np.inf`.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
# A callee that is not inlined exists in two copies, which add up in different orders. Which one runs would
# depend on whether its caller was just compiled or came from the cache, and so would the draws.
_OPTIONS["forceinline"] = True
_CONFIG_LOCK = threading.Lock()
_MOST_COMPILE_SECONDS = 120


def jit(function: Kernel) -> Kernel:
    """Compile `function` on first use, without the GIL, and keep the result between runs."""
    return _cached(function, "", _OPTIONS)


def inline(function: Kernel) -> Kernel:
    """Like `jit`, for a function within its caller's loop, whose arithmetic keeps its order.

    It counts no references to arrays, since each count is an atomic instruction. So it must neither make
    an array nor return one.
    """
    return _cached(function, "", _OPTIONS | {"fastmath": {"contract"}, "_nrt": False})


def generic(function: Kernel) -> Kernel:
    """Like `jit`, for a kernel that takes each model's own types. It is kept only through `specialise`."""
    return numba.njit(**_OPTIONS)(function)


@cache
def specialise(kernel: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """A `generic` kernel compiled for one signature.

    Each signature has a cache of its own. In a shared one, workers that compile different models at the
    same time can overwrite each other's code, and one renamed type makes the whole index unreadable.
    """
    owners = [getattr(argument, "instance_class", argument) for argument in signature]
    variant = hashlib.sha256(f"{signature}{owners}".encode()).hexdigest()[:16]
    return _cached(kernel.py_func, variant, _OPTIONS).compile(signature)


def _cached(function: Kernel, variant: str, options: dict[str, Any]) -> Kernel:
    # Numba checks only a kernel's own file for changes, so the folder is named after all that it imports.
    stamp = _stamp(Path(function.__code__.co_filename))
    folder = _cache_root() / _processor() / stamp / function.__module__ / variant
    config: Any = numba.config
    with _CONFIG_LOCK:
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            kernel: Any = numba.njit(cache=True, **options)(function)
        finally:
            config.CACHE_DIR = usual
    if not config.DISABLE_JIT:
        kernel.compile = partial(_in_turn, folder / f"{function.__name__}.lock", kernel.compile)
    return kernel


def _in_turn(lock: Path, compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
    """A worker waits for another that is compiling the same kernel, and then loads the result."""
    with global_compiler_lock, ExitStack() as stack:  # Numba's lock comes first, as in a caller's compilation
        with suppress(OSError, locket.LockError):  # some network disks have no locks
            stack.enter_context(locket.lock_file(lock, timeout=_MOST_COMPILE_SECONDS))
        return compile_or_load(signature)


@cache
def _cache_root() -> Path:
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("sylvacast"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="sylvacast-"))
    return folder


@cache
def _processor() -> str:
    """The kind of processor. Nodes that share a home and compile at once could load each other's code."""
    config: Any = numba.config
    name = config.CPU_NAME or get_host_cpu_name()
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


@cache
def _stamp(file: Path) -> str:
    """A digest of `file` and of every sylvacast module that it imports, directly or not."""
    sources: dict[Path, str] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in sources or not path.is_file():
            continue
        sources[path] = path.read_text(encoding="utf-8")
        for module, names in _IMPORT.findall(sources[path]):
            stem = _SOURCE_ROOT.joinpath(*module.split("."))
            waiting.append(stem.with_suffix(".py"))
            for name in re.findall(r"\w+", names):
                submodule = stem / f"{name}.py"
                waiting.append(submodule if submodule.is_file() else stem / "__init__.py")
    return hashlib.sha256("".join(sources.values()).encode()).hexdigest()[:16]
