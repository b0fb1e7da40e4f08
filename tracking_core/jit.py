"""The decorator that compiles a kernel, and the disk cache behind it."""

import contextlib
import functools
import hashlib
import os
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import _CacheLocator
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_F = TypeVar("_F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_CONFIG_LOCK = threading.Lock()
_IMPORT = re.compile(rb"^from tracking_core\.([\w.]+) import (\w*)", re.MULTILINE)


@functools.cache
def _source_digest(path: Path) -> str:
    """A hash of a module and of all that it imports from this package.

    Numba checks only the file that defines a function, so it would reuse machine code
    whose callees in other files have changed.
    """
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for parent, name in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*parent.decode().split("."))
        module = (place / name.decode() if place.is_dir() else place).with_suffix(".py")
        if module.exists():
            digest.update(_source_digest(module).encode())
    return digest.hexdigest()[:16]


class _Locator(_CacheLocator):  # type: ignore[misc]
    """Files a kernel under its source's hash alone, so that every copy of a release shares it."""

    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._py_file, self._line = path, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return str(Path(numba.config.CACHE_DIR or Path(user_cache, "rxtrack"), self.get_source_stamp()))

    def get_source_stamp(self) -> str:
        return _source_digest(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        locator = cls(function, path)
        locator.ensure_cache_path()
        return locator


class _LinkOnly(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised and made into machine code only as a part of its outermost caller."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for own, shared in zip(self._final_module.functions, self._shared_module.functions, strict=True):
            if not own.is_declaration:
                if own.linkage.name == "external":
                    shared.linkage = "linkonce_odr"
                own.linkage = "available_externally"


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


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
            _source_digest(Path(function.__code__.co_filename))
        # No fastmath: it lets freshly compiled code round differently from the same code from the cache.
        self._jit = functools.partial(
            numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )

    @functools.cached_property
    def _inner(self) -> Any:
        return self._jit(no_cpython_wrapper=True, pipeline_class=_InnerCompiler)(self._function)

    @property
    def _numba_type_(self) -> Any:
        return self._inner._numba_type_

    @functools.cached_property
    def _outer(self) -> Any:
        with _CONFIG_LOCK:
            configured = numba.config.CACHE_LOCATOR_CLASSES
            try:
                numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_Locator.__name__}"
                return self._jit(cache=True)(self._function)
            except (OSError, RuntimeError):  # no source, home or writable folder: compile at each start
                return self._jit()(self._function)
            finally:
                numba.config.CACHE_LOCATOR_CLASSES = configured

    def __call__(self, *arguments: Any) -> Any:
        return self._outer(*arguments)


def kernel(function: _F) -> _F:
    """Compile a function that allocates nothing, which spares it the reference counting of its arrays."""
    return cast(_F, _Kernel(function, _nrt=False))


def inline(function: _F) -> _F:
    """Compile a scalar function into the loops that call it, so that they still vectorise."""
    return cast(_F, _Kernel(function, _nrt=False, forceinline=True))


def allocating_kernel(function: _F) -> _F:
    """Compile a function that makes arrays."""
    return cast(_F, _Kernel(function, _nrt=True))
