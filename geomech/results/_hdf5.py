"""Keeping from HDF5 what makes it crash, hang or give wrong numbers.

It checks its object headers, but not its heaps of strings or its indices of chunks. And
it can bring the process down when a write fails.
"""

import io
import itertools
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from geomech._core.arrays import Shape

_BLOCK = 2**20  # bytes that are copied at a time
_HEAP = re.compile(b"GCOL\x01")
_CHECKSUM = 4  # bytes that end a chunk


class Sink(io.FileIO):
    """A file on which no write fails: the first error waits for :meth:`check`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._error: BaseException | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        while len(rest) and (count := self._attempt(super().write, rest)):
            rest = rest[count:]
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        return self._attempt(super().truncate, size)

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def _attempt(self, operation: Callable[[Any], int], argument: object) -> int:
        try:
            return 0 if self._error else operation(argument)
        except (OSError, KeyboardInterrupt) as error:
            self._error = error
            return 0


def block_shape(shape: Shape, itemsize: int) -> Shape:
    """A block within the limit that is one stretch of a C-ordered array.

    An axis is cut evenly, since HDF5 stores a short last chunk at full size.
    """
    room, sizes = max(_BLOCK // itemsize, 1), []
    for size in (max(size, 1) for size in reversed(shape)):
        sizes.append(math.ceil(size / math.ceil(size / room)))
        room = max(room // size, 1)
    return tuple(reversed(sizes))


def blocks(shape: Shape, block: Shape) -> Iterator[tuple[slice, ...]]:
    """The places of such blocks, in order."""
    return itertools.product(
        *(
            [slice(first, min(first + step, size)) for first in range(0, size, step)]
            for size, step in zip(shape, block, strict=True)
        )
    )


def check_heaps(file: BinaryIO) -> None:
    """Require each heap's objects to fill it exactly, or HDF5 walks them for ever."""
    length = file.seek(0, io.SEEK_END)
    for start in range(0, length, _BLOCK):
        for found in _HEAP.finditer(_read(file, start, _BLOCK + 4)):
            header = _read(file, at := start + found.start(), 16)
            if header[5:8].count(0) < 2:  # data that happens to spell the mark
                continue
            at, end = at + 16, at + int.from_bytes(header[8:], "little")
            seen = set()
            while at + 16 <= end <= length:
                entry = _read(file, at, 16)
                index, size = (
                    int.from_bytes(b, "little") for b in (entry[:2], entry[8:])
                )
                if index in seen or (not index and size != end - at):
                    break
                seen.add(index)
                at += 16 + -(-size // 8) * 8 if index else size
            if not (0 <= end - at < 16 and end <= length):
                raise ValueError("a heap of strings is broken")


def check_chunks(dataset: Any, file: BinaryIO, *, has_crc: bool) -> None:
    """Require every chunk to be in the index, whole and with its checksum switched on.

    Zeros pass Fletcher's checksum, and a file has many. So with no other checksum, a
    chunk of zeros must not be one bit of its address away from a chunk of data.
    """
    if not dataset.fletcher32 or dataset.compression:  # another program wrote it
        return
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize + _CHECKSUM
    found: list[Any] = []
    dataset.id.chunk_iter(found.append)
    places = [
        tuple(s.start for s in at) for at in blocks(dataset.shape, dataset.chunks)
    ]
    if [(c.chunk_offset, c.size, c.filter_mask) for c in found] != [
        (place, size, 0) for place in places
    ]:
        raise ValueError(f"the index of {dataset.name} is broken")
    for chunk in found:
        # Looking a chunk up is another path through the index than listing them.
        data = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
        if not has_crc and not any(data) and _is_astray(file, chunk, dataset.file):
            raise ValueError(f"the index of {dataset.name} is broken")


def _is_astray(file: BinaryIO, chunk: Any, root: Any) -> bool:
    bits = range(file.seek(0, io.SEEK_END).bit_length())
    near = {chunk.byte_offset ^ 1 << bit for bit in bits}
    near = {at for at in near if _is_data(_read(file, at, chunk.size), chunk.size)}

    def claim(name: str, item: Any) -> None:
        if getattr(item, "chunks", None):
            # By its end, since zeros in front of a chunk leave its checksum valid.
            item.id.chunk_iter(
                lambda other: near.discard(other.byte_offset + other.size - chunk.size)
            )

    if near:
        root.visititems(claim)
    return bool(near)


def _is_data(chunk: bytes, size: int) -> bool:
    """Whether bytes end in their own Fletcher-32, and that is not zero."""
    body, stored = chunk[:-_CHECKSUM], int.from_bytes(chunk[-_CHECKSUM:], "little")
    words = np.frombuffer(body + b"\0" * (len(body) % 2), ">u2")
    if len(chunk) < size or not stored or not words.any():
        return False
    sums = np.cumsum(words, dtype=np.int64) % 65535
    expected = (stored & 0xFFFF) % 65535, (stored >> 16) % 65535
    return bool((sums[-1], sums.sum() % 65535) == expected)


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)
