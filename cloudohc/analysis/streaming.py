"""Reductions of the members' maps, each in one task a chunk.

Written as chains of array operations they would need less code, but Dask may then hold the large steps
of every chunk at once, while they wait for some small input. Here a chunk is a task's only input.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from cloudohc import grid
from cloudohc.analysis.timeaxis import Operator
from cloudohc.grid import Array

MEMBERS_AT_ONCE = 5  # whose float64 copies then stay in the cache
GATHERED_VALUES = 4_000_000


def whole_columns(maps: xr.DataArray) -> xr.DataArray:
    """Chunks that hold all layers and months of their cells."""
    return maps.chunk(layer=-1, time=-1) if maps.chunks else maps


def gathered(reduced: xr.DataArray) -> xr.DataArray:
    """Few, large chunks for what a reduction leaves: every later step costs a task for each."""
    if not reduced.chunks:
        return reduced
    rows = GATHERED_VALUES * reduced.sizes["lat"] // reduced.size
    return reduced.chunk({**dict.fromkeys(reduced.dims, -1), "lat": max(rows // grid.TILE, 1) * grid.TILE})


def area_sum(maps: xr.DataArray, area: xr.DataArray) -> xr.DataArray:
    """The integral over the cells with an area. Only the chunks around them are read."""
    used: Any = area.values > 0
    rows = np.flatnonzero(used.any(axis=(0, 2)))
    parts = []
    for cols in _runs(used.any(axis=(0, 1))):
        window = {"lat": slice(rows[0], rows[-1] + 1), "lon": cols}
        data = maps.isel(window).data
        sizes = {data.ndim - 2: 1, data.ndim - 1: 1}
        parts.append(_by_chunk(_weighted_sum, data, area.isel(window).values, sizes).sum(axis=(-2, -1)))
    return maps.isel(lat=0, lon=0, drop=True).copy(data=sum(parts[1:], parts[0]))


def part_sums(maps: xr.DataArray, area: xr.DataArray, part: Array, count: int) -> Any:
    """As [layer, time, part], the integrals over each of `count` parts that `part` (lat, lon) numbers."""

    def sums(chunk: Array, cells: Array) -> Array:
        found = np.zeros((*chunk.shape[:2], count, 1))
        for number in np.unique(cells[1]):
            found[..., int(number), :] = _weighted_sum(chunk, cells[0] * (cells[1] == number))[..., 0]
        return found

    cells = np.stack(np.broadcast_arrays(area.values, part))
    by_row = _by_chunk(sums, maps.data, cells, {2: count, 3: 1}).sum(axis=-1)
    return by_row.reshape(*maps.shape[:2], -1, count).sum(axis=2)


def _runs(used: Array) -> list[slice]:
    """The used columns as one slice, or as two where a wide gap (the date line's far side) parts them."""
    cols = np.flatnonzero(used)
    gaps = np.diff(cols)
    if not gaps.size or gaps.max() <= grid.TILE:
        return [slice(cols[0], cols[-1] + 1)]
    return [slice(cols[0], cols[gaps.argmax()] + 1), slice(cols[gaps.argmax() + 1], cols[-1] + 1)]


def _weighted_sum(chunk: Array, area: Array) -> Array:
    sums = [
        values[..., weights > 0] @ weights[weights > 0] for values, weights in zip(chunk, area, strict=True)
    ]
    return np.array(sums)[..., None, None]


def spread(perturbation: xr.DataArray, operator: Operator, weights: xr.DataArray) -> xr.DataArray:
    """Standard deviations over members of a linear function from series to series.

    There is one, along `layer`, for each sum of layers in `weights` (row, layer, lat, lon).
    """
    maps, rows = whole_columns(perturbation), weights.sizes["row"]
    axis: Any = operator.axis

    def sums_of(chunk: Array, weights: Array) -> Array:
        return moments(chunk, weights, operator).reshape(-1, 1, axis.size, *chunk.shape[3:])

    sums = _by_chunk(sums_of, maps.data, weights.values, {0: 2 * rows, 1: 1, 2: axis.size})
    sums = gathered(xr.DataArray(sums, dims=maps.dims)).data.sum(axis=1)
    return as_spread(
        deviation(sums.reshape(2, rows, *sums.shape[1:]), maps.sizes["member"]), operator, weights
    )


def moments(chunk: Array, weights: Array, operator: Operator) -> Array:
    """[sum and sum of squares, row, step, lat, lon] over the members of a chunk of whole columns.

    The series have the precision of `weights`.
    """
    axis: Any = operator.axis
    cells = chunk.reshape(*chunk.shape[:3], -1)
    sums = np.zeros((2, len(weights), axis.size, cells.shape[3]))
    for i, row in enumerate(weights.reshape(*weights.shape[:2], -1)):
        for first in range(0, chunk.shape[1] * row.any(), MEMBERS_AT_ONCE):  # land needs no sums
            part = _sum_of_layers(cells[:, first : first + MEMBERS_AT_ONCE], row)
            if operator.departure is None:
                part = operator.function(part.swapaxes(1, 2)).swapaxes(1, 2)
            else:
                part = operator.departure.of(part).astype(float, copy=False)
            sums[0, i] += part.sum(axis=0)
            sums[1, i] += np.einsum("m...,m...->...", part, part)
    return sums.reshape(*sums.shape[:3], *chunk.shape[3:])


def deviation(sums: Array, members: int) -> Array:
    """The standard deviation, from `moments`."""
    return np.sqrt(np.maximum(sums[1] - sums[0] ** 2 / members, 0) / (members - 1))


def as_spread(sd: Array, operator: Operator, weights: xr.DataArray) -> xr.DataArray:
    axis: Any = operator.axis
    coords = {axis.dims[0]: axis.variable, "lat": weights.lat.variable, "lon": weights.lon.variable}
    return xr.DataArray(sd, {"layer": weights.row.values, **coords}, ("layer", *coords))


def _sum_of_layers(values: Array, weights: Array) -> Array:
    """Of [layer, ..., cell], with `weights` [layer, cell]."""
    used = np.flatnonzero(weights.any(axis=1))
    first, *others = (
        values[i].astype(weights.dtype, copy=False)
        if used.size == 1 or (weights[i] == 1).all()  # a layer alone has the weight 1 in its domain
        else np.where(weights[i] > 0, values[i] * weights[i], 0)
        for i in used
    )
    return sum(others, first)


def _by_chunk(kernel: Callable[[Array, Array], Array], data: Any, cells: Array, sizes: dict[int, int]) -> Any:
    """`kernel(chunk, its part of cells)`, where `cells` is (..., layer, lat, lon).

    `sizes` gives the length of the kernel's result along the axes where that is not the chunk's.
    """
    if isinstance(data, np.ndarray):
        return kernel(data, cells)

    def task(chunk: Array, block_id: tuple[int, ...]) -> Array:
        corner = [starts[axis][block_id[axis]] for axis in (0, -2, -1)]
        shape = [chunk.shape[axis] for axis in (0, -2, -1)]
        layers, rows, cols = (slice(i, i + n) for i, n in zip(corner, shape, strict=True))
        return kernel(chunk, cells[..., layers, rows, cols])

    starts = [np.cumsum((0, *lengths)) for lengths in data.chunks]
    chunks = [(sizes[i],) * len(lengths) if i in sizes else lengths for i, lengths in enumerate(data.chunks)]
    return data.map_blocks(task, chunks=chunks, meta=np.empty((0,) * data.ndim))
