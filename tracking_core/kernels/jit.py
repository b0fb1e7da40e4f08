"""The decorators that compile a kernel."""

import contextlib
import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba

from tracking_core.kernels.cache import KernelCache, source_digest
from tracking_core.kernels.compiler import InnerCompiler, OuterCompiler

_F = TypeVar("_F", bound=Callable[..., Any])

# Given a long kernel's name and argument types, it says whether another process will compile it.
hand_over: ContextVar[Callable[[str, tuple[Any, ...]], bool] | None] = ContextVar("hand_over", default=None)


class _Kernel:
    """A function that is compiled in two ways, each when it is first needed.

    Called from Python it needs code to unpack its arguments, and is cached on disk. Called from
    another kernel it needs neither, nor machine code of its own. That saves most of the time that
    compiling takes.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        with contextlib.suppress(OSError):  # now, lest an upgrade in place file old code under the new hash
            source_digest(function.__module__)
        # No fastmath: it lets freshly compiled code round differently from the same code from the cache.
        # Each decorator states `forceinline`, which numba would otherwise take over from the first caller.
        self._jit = functools.partial(
            numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )

    @functools.cached_property
    def _inner(self) -> Any:
        return self._jit(no_cpython_wrapper=True, pipeline_class=InnerCompiler)(self._function)

    @property
    def _numba_type_(self) -> Any:
        return self._inner._numba_type_

    @functools.cached_property
    def _outer(self) -> Any:
        compiled = self._jit(pipeline_class=OuterCompiler)(self._function)
        with contextlib.suppress(OSError, RuntimeError):  # with no cache, it is compiled at each start
            compiled._cache = KernelCache(self._function)
        return compiled

    def __call__(self, *arguments: Any) -> Any:
        return self._outer(*arguments)


class _LongKernel(_Kernel):
    def compile(self, signature: tuple[Any, ...]) -> None:
        self._outer.compile(signature)

    def __call__(self, *arguments: Any) -> None:
        if (take := hand_over.get()) and isinstance(cache := self._outer._cache, KernelCache):
            signature = tuple(map(self._outer.typeof_pyval, arguments))
            ready = signature in self._outer.overloads or cache.holds(signature, self._outer.targetctx)
            if not ready and take(f"{self._function.__module__}:{self._function.__qualname__}", signature):
                return
        self._outer(*arguments)


def kernel(function: _F) -> _F:
    """Compile a function that allocates nothing, which spares it the reference counting of its arrays."""
    return cast(_F, _Kernel(function, _nrt=False, forceinline=False))


def long_kernel(function: _F) -> _F:
    """A `kernel` that is slow to compile. It returns nothing, and its caller survives its being skipped.

    See `warm_up_on_two_cores`.
    """
    return cast(_F, _LongKernel(function, _nrt=False, forceinline=False))


def inline(function: _F) -> _F:
    """Compile a scalar function into the loops that call it, so that they still vectorise."""
    return cast(_F, _Kernel(function, _nrt=False, forceinline=True))


def allocating_kernel(function: _F) -> _F:
    """Compile a function that makes arrays."""
    return cast(_F, _Kernel(function, _nrt=True, forceinline=False))
