"""Named arrays as the bytes of an .npz file."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib import format as npy

from cloudohc.grid import Array

# The fields that are needed of a zip file's last record, of an entry in its directory, and of a member's header.
_END, _ENTRY, _HEADER = map(struct.Struct, ("<4s6xH4xI2x", "<16xI4xIHHH8xI", "<26xHH"))
_VERSION_1 = npy.magic(1, 0)  # followed by the header's length in two bytes, and the header


def dump_arrays(arrays: Mapping[str, Any]) -> bytes:
    # np.savez takes allow_pickle only from NumPy 2.2, and before that stores it as an array.
    if pickled := [name for name, values in arrays.items() if np.asarray(values).dtype.hasobject]:
        raise ValueError(f"{pickled} hold Python objects, which could not be loaded again")
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load_arrays(data: bytes) -> dict[str, Array]:
    """As `np.load`, checksums included. That spends most of its time on a small array in parsing headers."""
    with suppress(ValueError, struct.error):  # then `zipfile` reads it, or names the fault
        return {name: _array(member) for name, member in _plain_members(data)}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {
            name.removesuffix(".npy"): npy.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def _plain_members(data: bytes) -> Iterator[tuple[str, memoryview]]:
    """Of an archive as `dump_arrays` writes it: not compressed, without a comment, and under 2 GB."""
    mark, count, at = _END.unpack_from(data, end := len(data) - _END.size)
    for _ in range(count if mark == b"PK\5\6" else 0):
        checksum, size, length, extra, comment, header = _ENTRY.unpack_from(data, at)
        name = data[at + _ENTRY.size : at + _ENTRY.size + length]
        at += _ENTRY.size + length + extra + comment
        start = header + _HEADER.size + sum(_HEADER.unpack_from(data, header))
        member = memoryview(data)[start : start + size]
        if zlib.crc32(member) != checksum or not data.startswith(name, header + _HEADER.size):
            raise ValueError
        yield name.decode().removesuffix(".npy"), member
    if at != end or mark != b"PK\5\6":
        raise ValueError


def _array(member: memoryview) -> Array:
    if member[:8] != _VERSION_1:
        raise ValueError
    start = 10 + int.from_bytes(member[8:10], "little")
    shape, fortran, dtype = _header(bytes(member[8:start]))
    return np.frombuffer(member, dtype, offset=start).copy().reshape(shape, order="F" if fortran else "C")


@lru_cache(maxsize=4096)
def _header(text: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    return npy.read_array_header_1_0(io.BytesIO(text))
