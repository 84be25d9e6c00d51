"""One shard of the ensemble as Zarr's `sharding_indexed` codec stores it: its chunks, their index, a checksum.

Zarr's own writer and reader take several times as long as the compression, and a global release has 25,000 shards.
"""

from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np
from numcodecs import Blosc

from cloudohc.grid import Array

_ABSENT = 2**64 - 1


def compressor(rounded: bool) -> tuple[Literal["zstd", "lz4"], int]:
    """Blosc's, and its level. LZ4 is twice as fast, and as tight on float32 noise but not on rounded values.

    A chunk names its own compressor, so those that a refresh copies from an older release still open.
    """
    return ("zstd", 1) if rounded else ("lz4", 5)


def encode_shard(
    values: Array, shard: tuple[int, ...], chunk: tuple[int, ...], rounded: bool = False
) -> bytes:
    """`values` [member, time, lat, lon] fill the shard from its corner. Chunks divide only its members."""
    blosc, parts = Blosc(*compressor(rounded), Blosc.BITSHUFFLE), []
    index, offset = np.full((shard[0] // chunk[0], 2), _ABSENT, "<u8"), 0
    for number, first in enumerate(range(0, len(values), chunk[0])):
        some, whole = values[first : first + chunk[0]], np.full(chunk, np.nan, "<f4")
        whole[tuple(map(slice, some.shape))] = some
        parts.append(blosc.encode(whole))
        index[number] = offset, len(parts[-1])
        offset += len(parts[-1])
    return b"".join([*parts, index.tobytes(), _crc32c(index.tobytes()).to_bytes(4, "little")])


def decode_first(
    read: Callable[[int, int | None], bytes], chunks: int, chunk: tuple[int, ...], count: int
) -> Array:
    """The first `count` of a shard's `chunks`, as [member, time, lat, lon]. `read` gives a range of its bytes."""
    tail = read(-(16 * chunks + 4), None)
    if _crc32c(tail[:-4]).to_bytes(4, "little") != tail[-4:]:
        raise ValueError("its index is damaged")
    spans = np.frombuffer(tail[:-4], "<u8").reshape(-1, 2)[:count].tolist()
    parts = [np.frombuffer(Blosc().decode(read(start, start + size)), "<f4") for start, size in spans]
    return np.concatenate([part.reshape(chunk) for part in parts])


def _crc32c(data: bytes) -> int:
    """Which library Zarr brings for this depends on its version, and an index has 160 bytes."""
    crc, table = 0xFFFFFFFF, _crc_table()
    for byte in data:
        crc = table[(crc ^ byte) & 0xFF] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF


@cache
def _crc_table() -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [(crc >> 1) ^ (0x82F63B78 * (crc & 1)) for crc in table]
    return table
