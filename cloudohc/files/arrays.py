"""Named arrays as the bytes of an .npz file."""

import io
import struct
import zipfile
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib import format as npy

from cloudohc.grid import Array

_VERSION_1 = npy.magic(1, 0)  # followed by the header's length in two bytes, and the header


def dump_arrays(arrays: Mapping[str, Any]) -> bytes:
    # np.savez takes allow_pickle only from NumPy 2.2, and before that stores it as an array.
    if pickled := [name for name, values in arrays.items() if np.asarray(values).dtype.hasobject]:
        raise ValueError(f"{pickled} hold Python objects, which could not be loaded again")
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load_arrays(data: bytes) -> dict[str, Array]:
    """As `np.load`, checksums included. That spends most of its time on a small array in parsing the header."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {
            info.filename.removesuffix(".npy"): _array(_member(archive, info, memoryview(data)))
            for info in archive.infolist()
        }


def _member(archive: zipfile.ZipFile, info: zipfile.ZipInfo, data: memoryview) -> memoryview:
    """Without the copies that `archive.read` makes, if it is not compressed."""
    name, extra = struct.unpack_from("<HH", data, info.header_offset + 26)
    stored = data[info.header_offset + 30 + name + extra :][: info.file_size]
    is_whole = info.compress_type == zipfile.ZIP_STORED and zlib.crc32(stored) == info.CRC
    return stored if is_whole else memoryview(archive.read(info))


def _array(data: memoryview) -> Array:
    if data[:8] != _VERSION_1:
        return npy.read_array(io.BytesIO(data), allow_pickle=False)
    start = 10 + int.from_bytes(data[8:10], "little")
    shape, fortran, dtype = _header(bytes(data[8:start]))
    return np.frombuffer(data, dtype, offset=start).copy().reshape(shape, order="F" if fortran else "C")


@lru_cache(maxsize=4096)
def _header(text: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    return npy.read_array_header_1_0(io.BytesIO(text))
