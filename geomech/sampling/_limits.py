"""Refusing a run that could never fit or finish, before it costs anything."""

from typing import Any

from geomech._core.errors import GeomechValueError
from geomech._core.space import ArraySpec, Space
from geomech._core.validation import require_memory
from geomech.sampling._options import Options

_MOST_ITERATIONS = 10**12  # months, at the few microseconds that the fastest takes
_MOST_CHAINS = 2**22  # one iteration of so many takes seconds, and warm-up hours
_COPIES = 6  # of a point that a transition holds at once
_CHAIN_BYTES = 2**9  # of energies, statistics and a user's function's Python objects
_BATCH_BYTES = 2**13  # of seeds, generators, tuning and views
_BEYOND_ANY_MACHINE = 2**100  # and still a float


def require_room(
    space: Space[Any], options: Options, recorded: dict[str, ArraySpec]
) -> None:
    chains = options.chains
    batches = -(-chains // options.batch_size)
    moving = chains * (_COPIES * space._nbytes + _CHAIN_BYTES) + batches * _BATCH_BYTES
    require_memory(
        min(moving, _BEYOND_ANY_MACHINE),
        f"Moving {chains} chains on this space",
        "Use fewer chains, or check the dimensions.",
    )
    records = chains * options.draws * sum(s.nbytes for s in recorded.values())
    require_memory(
        min(moving + records, _BEYOND_ANY_MACHINE),
        f"Recording {chains} chains of {options.draws} draws",
        "Record only what you need, with observables={...} and keep_draws=False, "
        "or keep fewer draws by raising thin.",
    )
    if chains > _MOST_CHAINS:
        raise GeomechValueError(
            f"chains is {chains}, but each has a warm-up of its own, and a run takes "
            f"at most {_MOST_CHAINS}. Use fewer chains with more draws."
        )
    if options.warmup + options.draws * options.thin >= _MOST_ITERATIONS:
        raise GeomechValueError(
            f"warmup + draws * thin is {_MOST_ITERATIONS:.0e} iterations or more, "
            "which would never end. Lower warmup or thin."
        )
