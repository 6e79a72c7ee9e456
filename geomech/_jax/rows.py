"""A point as one real row, and programs that take rows.

A call into XLA costs for each array that it passes, so points travel packed.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp

_OPTIONS = {
    # Threads cost more than they gain on the small operations within one chain.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # XLA's older emitters compile in half the time, and their code is about as fast.
    "xla_cpu_use_fusion_emitters": False,
}


def packed_row(leaves: Sequence[Any]) -> Any:
    parts = (
        jnp.stack([x.real, x.imag], -1) if jnp.iscomplexobj(x) else x for x in leaves
    )
    return jnp.concatenate([part.ravel() for part in parts])


def unpacked_row(row: Any, specs: Sequence[Any]) -> list[Any]:
    """``specs`` have the shape and type of each array."""
    leaves, first = [], 0
    for spec in specs:
        size = math.prod(spec.shape) * spec.dtype.itemsize // 8
        part, first = row[first : first + size], first + size
        part = (
            jax.lax.complex(part[::2], part[1::2]) if spec.dtype.kind == "c" else part
        )
        leaves.append(part.reshape(spec.shape))
    return leaves


def compiled(
    function: Callable[..., Any],
    *arguments: Any,
    meanwhile: Callable[[], object] = lambda: None,
) -> Callable[..., Any]:
    """Traced now, so that it sees what the function closes over as that is now.

    XLA compiles without the GIL, so this thread can do other work ``meanwhile``.
    """
    with jax.enable_x64(True):
        lowered = jax.jit(function).lower(*arguments)
    with ThreadPoolExecutor(1) as thread:
        program: Future[Callable[..., Any]] = thread.submit(_compile, lowered, _OPTIONS)
        meanwhile()
        return program.result()


def _compile(lowered: jax.stages.Lowered, options: dict[str, Any]) -> Any:
    """XLA's options come and go, so one that an error names is left out."""
    try:
        with jax.enable_x64(True):
            return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if not options:
            raise
        kept = {
            name: value for name, value in options.items() if name not in str(error)
        }
        return _compile(lowered, kept if kept != options else {})


def mapped(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Replace rows by their images, which have the same length.

    The last row begins with the number of rows to replace.
    """

    def program(table: Any) -> Any:
        count = table[-1, 0].astype(int)
        return jax.lax.fori_loop(
            0, count, lambda i, x: x.at[i].set(function(x[i])), table
        )

    return program
