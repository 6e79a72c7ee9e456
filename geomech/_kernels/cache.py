"""Machine code on disk.

numba's own cache is keyed by the one file that defines a function, trusts what it
reads, and raises when it cannot write. This one keeps numba's choice of folder and its
serialisation, and nothing that goes wrong with it costs more than a compilation.
"""

import hashlib
import pickle
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import nrt

_FunctionCache: Any = caching.FunctionCache
_dumps: Any = serialize.dumps
_runtime: Any = nrt.rtsys


@cache
def _sources() -> bytes:
    """A digest of all that machine code is made from: any kernel may call any other."""
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    if not paths:
        raise FileNotFoundError("The kernels' sources are not files.")
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]
    return repr((numba.__version__, np.__version__, digests)).encode()


class _Files:
    """One file for each signature, led by a digest of the sources and of the code."""

    def __init__(self, folder: str, name: str, stamp: object) -> None:
        self._folder, self._name = Path(folder), name
        self._origin = _sources() + repr(stamp).encode()

    def load(self, key: object) -> Any:
        content = self._path(key).read_bytes()
        digest, code = content[:32], content[32:]
        return pickle.loads(code) if digest == self._digest(key, code) else None

    def save(self, key: object, data: object) -> None:
        path, code = self._path(key), _dumps(data)
        temporary = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        try:
            temporary.write_bytes(self._digest(key, code) + code)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{variant}.nbc"

    def _digest(self, key: object, code: bytes) -> bytes:
        return hashlib.sha256(self._origin + repr(key).encode() + code).digest()


class KernelCache(_FunctionCache):  # type: ignore[misc]
    """What a numba dispatcher asks for code before it compiles, and tells after."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it can compile, which takes a fifth of a
        # second. Finished kernels need only its allocator.
        with suppress(Exception):
            _runtime.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
