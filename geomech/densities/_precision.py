"""Keeping a user's JAX code in double precision. Nothing here imports JAX."""

import functools
import inspect
import itertools
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_SINGLE = ("float32", "complex64", "float16", "bfloat16")
_LIBRARIES = ("geomech", "jax", "jaxlib", "numpy", "scipy", "autograd")
_ATOMS = (str, bytes, int, float, complex, type(None))
_MOST_OBJECTS = 5000  # that the search for arrays looks at
_MOST_ITEMS = 100  # of one container


def double_precision() -> AbstractContextManager[object]:
    """If JAX is loaded, turn on its 64-bit mode, for this thread and block only."""
    for name in ("jax", "jax.experimental"):  # it moved in JAX 0.8
        enable = getattr(sys.modules.get(name), "enable_x64", None)
        if enable is not None:
            return enable(True)  # type: ignore[no-any-return]
    return nullcontext()


def in_double_precision(work: Callable[[], T]) -> T:
    """Do repeatable work in that mode, and again if JAX was loaded only meanwhile."""
    if "jax" not in sys.modules:
        try:
            found = work()
        except Exception:
            if "jax" not in sys.modules:
                raise
        else:
            if "jax" not in sys.modules:
                return found
    with double_precision():
        return work()


def precision_warnings(*functions: object) -> Iterator[str]:
    """Warn if the functions hold JAX arrays whose digits are already lost."""
    kind = getattr(sys.modules.get("jax"), "Array", None)
    if kind is None:
        return
    for found in _reachable(functions):
        if isinstance(found, kind) and str(found.dtype) in _SINGLE:
            yield (
                f"The log density closes over a {found.dtype} JAX array of shape "
                f"{found.shape}. geomech runs JAX in float64, but that array has lost "
                "its digits already. Keep data in NumPy arrays, or call "
                'jax.config.update("jax_enable_x64", True) before making it.'
            )
            return


def _reachable(roots: tuple[object, ...]) -> Iterator[Any]:
    """What functions can read, found without running any of their code.

    Of an object, only the attributes that some function on the way names are followed.
    """
    seen: dict[int, object] = {}
    names = {"__call__", "__wrapped__"}
    holders: list[tuple[object, set[str]]] = []
    waiting = list(roots)
    while waiting and len(seen) < _MOST_OBJECTS:
        found = waiting.pop()
        if not isinstance(found, _ATOMS) and id(found) not in seen:
            seen[id(found)] = found
            yield found
            waiting += _contents(found, names)
            if _has_users_attributes(found):
                with suppress(Exception):
                    holders.append((found, set(dir(found))))
        if not waiting:
            for holder, unread in holders:
                waiting += [_attribute(holder, name) for name in sorted(unread & names)]
                unread -= names


def _contents(found: Any, names: set[str]) -> list[Any]:
    """What an object holds outright. The names that a function uses join ``names``."""
    if isinstance(found, types.FunctionType):
        used = set(_names(found.__code__))
        names |= used
        held = [found.__defaults__, found.__kwdefaults__, *(found.__closure__ or ())]
        if not _is_library(found.__module__):
            held += [found.__globals__.get(name) for name in sorted(used)]
        return held
    if isinstance(found, types.CellType):
        return [] if found == types.CellType() else [found.cell_contents]
    if isinstance(found, types.MethodType):
        return [found.__func__, found.__self__]
    if isinstance(found, functools.partial):
        return [found.func, found.args, found.keywords]
    if isinstance(found, property):
        return [found.fget]
    if isinstance(found, functools.cached_property):
        return [found.func]
    if isinstance(found, dict | list | tuple):
        items = found.values() if isinstance(found, dict) else found
        return list(itertools.islice(items, _MOST_ITEMS))
    return []


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _has_users_attributes(found: object) -> bool:
    if isinstance(found, types.ModuleType):
        package = found.__name__.partition(".")[0]
        return not _is_library(package) and package not in sys.stdlib_module_names
    if isinstance(found, type):
        return not _is_library(found.__module__)
    module = type(found).__module__
    return module != "builtins" and not module.startswith("numpy")


def _attribute(holder: object, name: str) -> object:
    found = inspect.getattr_static(holder, name, None)
    maker = inspect.getattr_static(type(holder), name, None)
    if isinstance(maker, functools.cached_property):  # a compiled value hides its data
        return [found, maker]
    if isinstance(found, types.MemberDescriptorType):  # a slot
        return getattr(holder, name, None)
    return found
