"""Standard normal draws from a NumPy generator's raw bits.

This is Marsaglia and Tsang's ziggurat, as in NumPy, but with no branch on the sign.
That makes it about twice as fast, and on a sphere the draws are the largest cost.
"""

import math

import numpy as np

from geomech._kernels.jit import Array, kernel

_TAIL = 3.6541528853610088  # where the tail begins, for 256 layers of equal area
_UNIT = 2.0**-53


def _edges() -> Array:
    """The width of each layer from the bottom up, and a last one of zero."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_FULL_WORDS = (np.random.PCG64, np.random.PCG64DXSM, np.random.SFC64, np.random.Philox)


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """As ``rng.standard_normal(shape)``, though not the same numbers."""
    size = math.prod(shape)
    if size < 512 or not isinstance(rng.bit_generator, _FULL_WORDS):
        return rng.standard_normal(shape)
    out, done = np.empty(size), 0
    while done < size:
        wanted = min(size - done, 2**14)
        words = rng.bit_generator.random_raw(wanted + wanted // 32 + 64)
        done += _ziggurat(words.view(np.int64), out[done : done + wanted])
    return out.reshape(shape)


@kernel
def _ziggurat(words: Array, out: Array) -> int:
    """Fill ``out`` until it is full or the words run low; returns how far it got."""
    done, used = 0, 0
    while done < len(out) and used + 32 < len(words):
        word, used = words[np.uint64(used)], used + 1
        layer = np.uint64(word & 255)
        x = ((word >> 11) + 0.5) * (2 * _UNIT) * _EDGES[layer]
        if abs(x) >= _EDGES[layer + np.uint64(1)]:
            if layer:
                low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
                share, used = (words[used] >> 11) * _UNIT + 0.5, used + 1
                if low + share * (high - low) >= math.exp(-x * x / 2):
                    continue
            else:
                beyond, bound = math.inf, 0.0
                while beyond * beyond > 2 * bound and used + 1 < len(words):
                    beyond = -math.log(0.5 - (words[used] >> 11) * _UNIT) / _TAIL
                    bound = -math.log(0.5 - (words[used + 1] >> 11) * _UNIT)
                    used += 2
                x = math.copysign(_TAIL + beyond, x)
        out[np.uint64(done)] = x
        done += 1
    return done
