"""How kernels are compiled and cached, and how they call generated code."""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from epiwidgets.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Without a check for division by zero, LLVM can vectorise. No fastmath: NaN stays visible and
# every CPU rounds alike.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
# Counting references to the work arrays would cost more than a step's arithmetic.
INNER_OPTIONS: dict[str, Any] = {
    **_OPTIONS,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_config_lock = threading.Lock()


@functools.cache
def _cache_for(source_folder: Path) -> Path | None:
    # numba notices a change only in a kernel's own file, not in the files that it calls into.
    digest = hashlib.sha256()
    for folder in sorted({source_folder, Path(__file__).parent}):
        for source in sorted(folder.glob("*.py")):
            digest.update(source.read_bytes())
    return cache_folder("kernels", digest.hexdigest()[:16])


@contextmanager
def _caching(function: Callable[..., Any]) -> Iterator[bool]:
    """Point numba at our cache folder for one function; yield whether there is a folder."""
    folder = _cache_for(Path(inspect.getfile(function)).parent)
    config: Any = numba.config
    with _config_lock:
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            yield folder is not None
        finally:
            config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    with _caching(function) as cache:
        compiled = numba.njit(cache=cache, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
        return cast(Function, compiled(function))


def inner(function: Function) -> Function:
    """Compile a part of a kernel. It cannot allocate arrays or be called from Python."""
    return cast(Function, numba.njit(**INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, for a short part that is called on every step."""
    return cast(Function, numba.njit(forceinline=True, **INNER_OPTIONS)(function))


def callback(function: Callable[..., None]) -> Any:
    """Compile a function of float pointers, so that kernels can `call` its ``address``."""
    pointers = [numba.types.CPointer(numba.float64)] * len(inspect.signature(function).parameters)
    with _caching(function) as cache:
        return numba.cfunc(numba.void(*pointers), cache=cache, **_OPTIONS)(function)


def _call(_typing_context: Any, address: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(arrays, numba.core.cgutils.unpack_tuple(builder, values[1]))  # noqa: B905
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return numba.void(address, arrays), generate


# call(address, (array, ...)) inside a kernel runs native code on the arrays' contiguous data.
call: Any = intrinsic(_call)
