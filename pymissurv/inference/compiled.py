"""Compile hot loops. Import the modules that use this only when needed: numba is slow to load."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from numba import __version__, njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    # Sums may be reordered, which lets them use vector instructions. NaN and inf still hold.
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    made: Any = njit(**options)(function)
    with suppress(RuntimeError, OSError):  # there is nowhere to write the cache
        made._cache = _OptionalCache(function)  # noqa: SLF001
    result: _Function = made
    return result


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Stored code has a checksum, since damaged code could crash or give wrong numbers.

    The sum also covers what the code is for. numba writes its index first, so if the disk then
    fills, the index points to code for other arguments, or from an earlier source.
    """

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (code, self._checksum(key, code)))

    def load(self, key: Any) -> Any:
        code, checksum = super().load(key) or (b"", None)
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def _checksum(self, key: Any, code: bytes) -> int:
        return zlib.crc32(code + repr((key, self._source_stamp, __version__)).encode())


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """The cache only saves time, so whatever is wrong with it, the function is compiled afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = f"{self._impl.filename_base}.checked", self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # numba cannot add to a damaged index
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)
