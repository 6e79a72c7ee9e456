"""The options of a run."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.validation import Seed, as_count, as_real


class RunOptions(TypedDict, total=False):
    """The keywords that ``sample`` and ``Sampler.run`` share, for type checkers."""

    vectorized: bool
    draws: int
    warmup: int
    chains: int
    thin: int
    init: object
    rng: Seed
    progress: bool | None
    observables: Mapping[str, Callable[[Any], ArrayLike]] | None
    identified: Callable[[Any], object] | None
    check_gradient: bool
    checkpoint: str | os.PathLike[str] | None
    checkpoint_interval: float
    executor: Executor | None
    batch_size: int | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The same with their defaults, and checked."""

    vectorized: bool = False
    draws: int = 1000
    warmup: int = 500
    chains: int = 4
    thin: int = 1
    init: object = None
    mass: object = None
    rng: Seed = None
    progress: bool | None = None
    observables: object = None
    identified: object = None
    keep_draws: bool = True
    check_gradient: bool = True
    checkpoint: object = None
    checkpoint_interval: float = 5.0
    executor: Executor | None = None
    batch_size: int = 0

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            near = get_close_matches(name, known, 1) or known
            raise GeomechTypeError(f"{name} is not an option; try {', '.join(near)}.")
        for name in ("draws", "warmup", "chains", "thin"):
            if name in given:
                given[name] = as_count(given[name], name, 0 if name == "warmup" else 1)
        size = given.pop("batch_size", None)
        options = cls(**given)
        if as_real(options.checkpoint_interval, "checkpoint_interval") < 0:
            raise GeomechValueError("checkpoint_interval is in seconds, from zero up.")
        if not isinstance(options.executor, Executor | None):
            raise GeomechTypeError(
                "executor must be a concurrent.futures.Executor, not a "
                f"{type(options.executor).__name__}. From a Dask client, take "
                "client.get_executor()."
            )
        size = options.chains if size is None else as_count(size, "batch_size")
        return replace(
            options,
            batch_size=min(size, options.chains),
            keep_draws=bool(options.keep_draws),
        )
