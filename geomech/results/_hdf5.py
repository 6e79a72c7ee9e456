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
_TELLING = 2  # words that are not zero; with fewer, HDF5's own records pass for chunks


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


def check_chunks(root: Any, file: BinaryIO, *, has_crcs: bool) -> None:
    """Require every chunk to be in its index, whole and in a place of its own.

    Zeros pass Fletcher's checksum, and a file has many. So with no other checksums, a
    chunk of zeros must not be one bit of its address away from data that nothing owns.
    """
    datasets: list[Any] = []
    root.visititems(lambda _, item: datasets.append(item))
    places = sorted(place for each in datasets for place in _places(each))
    if any(end > start for (_, end), (start, _) in itertools.pairwise(places)):
        raise ValueError("two chunks overlap")
    if has_crcs:
        return
    starts, ends = ({place[side] for place in places} for side in (0, 1))
    bits = range(file.seek(0, io.SEEK_END).bit_length())
    for start, end in places:
        size, is_packed = end - start, start in ends or end in starts
        if not (is_packed or any(_read(file, start, size))):
            # Owned is judged by the end, as zeros in front leave a checksum valid.
            for at in (start ^ 1 << bit for bit in bits):
                if at + size not in ends and _is_data(_read(file, at, size), size):
                    raise ValueError("a chunk has the wrong address")


def _places(item: Any) -> list[tuple[int, int]]:
    """Where each chunk of a variable that geomech wrote begins and ends."""
    if not getattr(item, "fletcher32", False) or item.compression:
        return []
    size = math.prod(item.chunks) * item.dtype.itemsize + _CHECKSUM
    found: list[Any] = []
    item.id.chunk_iter(found.append)
    corners = [tuple(s.start for s in at) for at in blocks(item.shape, item.chunks)]
    listed = [(chunk.chunk_offset, chunk.size, chunk.filter_mask) for chunk in found]
    if listed != [(corner, size, 0) for corner in corners]:
        raise ValueError(f"the index of {item.name} is broken")
    for corner in corners:  # which raises where a look-up would give fill values
        item.id.read_direct_chunk(corner)
    return [(chunk.byte_offset, chunk.byte_offset + size) for chunk in found]


def _is_data(chunk: bytes, size: int) -> bool:
    """Whether bytes end in their own Fletcher-32, and too many to do so by chance."""
    body, stored = chunk[:-_CHECKSUM], int.from_bytes(chunk[-_CHECKSUM:], "little")
    words = np.frombuffer(body + b"\0" * (len(body) % 2), ">u2") % 65535
    if len(chunk) < size or np.count_nonzero(words) < _TELLING:
        return False
    sums = np.cumsum(words, dtype=np.int64) % 65535
    expected = (stored & 0xFFFF) % 65535, (stored >> 16) % 65535
    return bool(stored and (sums[-1], sums.sum() % 65535) == expected)


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)
