"""Writing a release. Zarr encodes in memory, and whole objects go to storage with retries.

The root's zarr.json is written last, by `seal`, so a release that is not whole does not open.
"""

import itertools
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from cloudohc._version import __version__
from cloudohc.errors import CloudOHCError
from cloudohc.files.objects import Folder
from cloudohc.grid import Array
from cloudohc.store import contents, shards
from cloudohc.store.layout import Layout

METADATA, ENSEMBLE = "zarr.json", "ohc_perturbation"
Objects = dict[str, bytes]
ENCODERS = __version__, xr.__version__, zarr.__version__  # which choose how a group is stored

_COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")


class Piece(NamedTuple):
    """Where a part of a group belongs: it is one chunk along `dim`, which is its variables' last."""

    dim: str
    number: int
    rows: int  # in each piece but the last
    total: int
    key: str  # equal for pieces whose objects are


def object_name(array: str, index: tuple[int, ...]) -> str:
    """Of the chunk, or the shard, with this number along each dimension."""
    return f"{array}/c/{'/'.join(map(str, index))}"


def object_names(layout: Layout, name: str, corner: tuple[int, ...], shape: tuple[int, ...]) -> list[str]:
    """The objects that hold this part of a variable."""
    spans = zip(corner, shape, layout.objects(name), strict=True)
    indices = [range(first // size, -(-(first + count) // size)) for first, count, size in spans]
    return [object_name(layout.stored(name), index) for index in itertools.product(*indices)]


def write_part(release: Folder, layout: Layout, name: str, corner: tuple[int, ...], values: Array) -> None:
    """Write whole objects of a variable; `corner` is the first index of `values` along each dimension."""
    memory: dict[str, Any] = {}
    dtype = np.dtype(layout.variables[name].dtype)
    array = zarr.create_array(
        MemoryStore(memory),
        name=layout.stored(name),
        shape=layout.shape(name),
        dtype=dtype,
        # Over HTTPS without listing, an absent chunk is an error, and it would hide a lost one.
        config={"write_empty_chunks": True},
        **_encoding(layout, name),
    )
    array[tuple(slice(first, first + count) for first, count in zip(corner, values.shape, strict=True))] = (
        values
    )
    release.write_all(
        {key: memory[key].to_bytes() for key in object_names(layout, name, corner, values.shape)}
    )


def write_shard(release: Folder, layout: Layout, corner: tuple[int, ...], members: Array) -> None:
    """As `write_part`, for the [member, time, lat, lon] of one shard of the ensemble."""
    [name] = object_names(layout, ENSEMBLE, corner, (1, *members.shape))
    shard, chunk = layout.objects(ENSEMBLE)[1:], layout.chunks(ENSEMBLE)[1:]
    release.write(name, shards.encode_shard(members, shard, chunk, layout.rounding))


def write_group(release: Folder, group: str, dataset: xr.Dataset, piece: Piece | None = None) -> Objects:
    """Write the chunks of a group, or of a piece of it. Returns its metadata, which `seal` writes."""
    if piece is None:
        return _write_chunks(release, _encode(dataset, group))
    dataset, long = dataset.copy(), {name for name in dataset.variables if piece.dim in dataset[name].dims}
    for name in long:
        dataset[name].encoding["chunks"] = (*dataset[name].shape[:-1], piece.rows)
    objects = {}
    for path, content in _encode(dataset, group).items():
        if path.split("/")[1] in long and path.endswith(METADATA):
            node = json.loads(content)
            content = json.dumps(node | {"shape": [*node["shape"][:-1], piece.total]}).encode()
        elif path.split("/")[1] in long:
            path = f"{path.removesuffix('/0')}/{piece.number}"
        elif piece.number and not path.endswith(METADATA):
            continue
        objects[path] = content
    return _write_chunks(release, objects)


def objects_of_piece(names: Iterable[str], group: str, number: int) -> list[str]:
    """Those among a release's objects that `write_group` wrote for this piece."""
    return [name for name in names if name.startswith(f"{group}/") and name.endswith(f"/{number}")]


def write_root(release: Folder, layout: Layout, attrs: dict[str, Any]) -> Objects:
    """As `write_group`, for the coordinates of the root; its variables come from `write_part`."""
    unwritten = {
        n: dask.array.empty(layout.shape(n), dtype=layout.variables[n].dtype, chunks=-1) for n in layout.names
    }
    encoding = {layout.stored(name): _encoding(layout, name) for name in layout.names}
    objects = _encode(
        layout.dataset(unwritten, attrs), None, encoding=encoding, compute=False, safe_chunks=False
    )
    return _write_chunks(release, objects)


def seal(release: Folder, metadata: Objects, spread: contents.Spread | None = None) -> dict[str, int]:
    """Check that every object is there, and only then make the release one that opens. Returns their sizes."""
    memory: dict[str, Any] = {name: cpu.Buffer.from_bytes(content) for name, content in metadata.items()}
    with _quietly():
        zarr.consolidate_metadata(MemoryStore(memory))
    root = memory.pop(METADATA).to_bytes()
    release.write_all(nodes := {name: content.to_bytes() for name, content in memory.items()})
    names = list(contents.implied(json.loads(root)))
    sizes = contents.chunk_sizes(release, [name for name in names if name not in nodes], spread)
    sizes |= {name: len(content) for name, content in nodes.items()}
    if missing := [name for name in names if not sizes.get(name)]:
        raise CloudOHCError(
            f"{release.url} lacks {len(missing)} of its {len(names)} objects, such as {missing[0]}, so it was "
            "not published. Run again to write them."
        )
    release.write(METADATA, root)
    return {METADATA: len(root)} | {name: sizes[name] for name in names}


def _encoding(layout: Layout, name: str) -> dict[str, Any]:
    encoding: dict[str, Any] = {"chunks": layout.chunks(name), "compressors": [_COMPRESSOR]}
    if name == ENSEMBLE:
        encoding["shards"] = layout.objects(name)
        codec, level = shards.compressor(layout.rounding)
        encoding["compressors"] = [BloscCodec(cname=codec, clevel=level, shuffle="bitshuffle")]
    if np.dtype(layout.variables[name].dtype).kind == "f":
        encoding["fill_value"] = np.nan
    return encoding


def _encode(dataset: xr.Dataset, group: str | None, **options: Any) -> Objects:
    memory: dict[str, Any] = {}
    with _quietly():
        dataset.to_zarr(
            MemoryStore(memory),
            group=group,
            zarr_format=3,
            consolidated=False,
            write_empty_chunks=True,
            **options,
        )
    return {name: content.to_bytes() for name, content in memory.items() if name.startswith(group or "")}


def _write_chunks(release: Folder, objects: Objects) -> Objects:
    chunks = {name: content for name, content in objects.items() if not name.endswith(METADATA)}
    release.write_all(chunks)
    return {name: content for name, content in objects.items() if name not in chunks}


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        yield
