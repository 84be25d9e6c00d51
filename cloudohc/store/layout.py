"""The variables of a release, their metadata, and how they are chunked.

Code calls a variable by its name in a release of heat content. `Layout.stored` gives the quantity's own.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from cloudohc import grid
from cloudohc.grid import Array, Box
from cloudohc.layers import as_layer
from cloudohc.quantities import HEAT, Quantity
from cloudohc.store.rounding import FINEST

FORMAT_VERSION = 1

MONTHS_PER_CHUNK = 12
MAP_CHUNK = 60  # cells a side: a compromise between reading one month's map and one cell's history
MEMBERS_PER_CHUNK = 50
MEMBERS_PER_SHARD = 500

MAP = ("layer", "time", "lat", "lon")
CELLS = ("layer", "lat", "lon")


VALUE, SQUARE, INTEGRAL = "{units}", "{variance_units}", "{integral_units}"  # the quantity's units


@dataclass(frozen=True)
class Variable:
    """In its names, {quantity} stands for the quantity's long name and {standard_name} for its CF name."""

    dims: tuple[str, ...]
    dtype: str
    units: str | None
    long_name: str
    standard_name: str | None = None


VARIABLES = {
    "ohc": Variable(MAP, "float32", VALUE, "{quantity}", "{standard_name}"),
    "ohc_mean": Variable(MAP, "float32", VALUE, "mean field of {quantity}, with season and trend"),
    "ohc_anomaly": Variable(MAP, "float32", VALUE, "{quantity} minus its mean field"),
    "ohc_sd": Variable(
        MAP,
        "float32",
        VALUE,
        "standard deviation of the error of {quantity}",
        "{standard_name} standard_error",
    ),
    "ohc_kriging_sd": Variable(
        MAP, "float32", VALUE, "kriging standard deviation, mean field taken as known"
    ),
    "n_profiles": Variable(MAP, "int32", "1", "profiles near the cell and month"),
    "ohc_perturbation": Variable(
        ("layer", "member", "time", "lat", "lon"), "float32", VALUE, "ensemble member minus {quantity}"
    ),
    "ohc_integral": Variable(
        ("layer", "time"), "float64", INTEGRAL, "{quantity} integrated over the area of the layer's domain"
    ),
    "ohc_integral_perturbation": Variable(
        ("layer", "member", "time"),
        "float64",
        INTEGRAL,
        "ensemble member minus {quantity}, integrated over the area of the layer's domain",
    ),
    "variance": Variable(CELLS, "float32", SQUARE, "variance of the anomaly field"),
    "nugget": Variable(CELLS, "float32", SQUARE, "variance of unresolved fine scales"),
    "scale_lon": Variable(CELLS, "float32", "degree", "zonal decorrelation scale"),
    "scale_lat": Variable(CELLS, "float32", "degree", "meridional decorrelation scale"),
    "scale_time": Variable(CELLS, "float32", "day", "temporal decorrelation scale"),
    "mask": Variable(CELLS, "bool", None, "cell is inside the domain"),
    "mask_reason": Variable(CELLS, "int8", None, "why a cell is outside the domain"),
}


def integral_units(units: str) -> str:
    """These units times square metres."""
    return {"1": "m2", "m": "m3"}.get(units) or f"{units} m2".removesuffix(" m-2 m2")


@dataclass(frozen=True)
class Layout:
    region: Box
    months: range
    layers: dict[str, tuple[float, float]]
    members: int
    block: int
    reasons: tuple[str, ...]  # the meanings of mask_reason's values, from 0
    quantity: Quantity = HEAT
    added: dict[str, Variable] = field(default_factory=dict)  # by the model's stages
    rounding: bool = False  # of the members

    @property
    def variables(self) -> dict[str, Variable]:
        return VARIABLES | self.added

    @property
    def names(self) -> list[str]:
        return [n for n, variable in self.variables.items() if self.members or "member" not in variable.dims]

    @property
    def maps(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.dims == MAP]

    @property
    def cell_fields(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.dims == CELLS]

    @property
    def boxes(self) -> list[Box]:
        """The region's blocks."""
        return self.region.split(self.block)

    @property
    def layer_unit(self) -> str | None:
        """Of all the layers: "dbar" or "m". None if they have both, and only their labels tell which."""
        first, *others = {as_layer(layer).unit for layer in self.layers.values()}
        return None if others else first

    def stored(self, name: str) -> str:
        """A variable's name in the release: "ohc_sd" is "salinity_sd" in one of salinity."""
        first, *rest = name.split("_")
        return "_".join([self.quantity.variable, *rest]) if first == HEAT.variable else name

    @cached_property
    def periods(self) -> list[range]:
        """The months of each chunk in time."""
        return [self.months[i : i + MONTHS_PER_CHUNK] for i in range(0, len(self.months), MONTHS_PER_CHUNK)]

    def shape(self, name: str) -> tuple[int, ...]:
        return self._along(name, len(self.layers), self.members, len(self.months), *self.region.shape)

    def chunks(self, name: str) -> tuple[int, ...]:
        side = {"ohc_perturbation": self.block, **dict.fromkeys(self.cell_fields, grid.COLS)}.get(
            name, MAP_CHUNK
        )
        members = min(self.members, MEMBERS_PER_CHUNK) if name == "ohc_perturbation" else self.members
        # A short last year keeps the full chunk, so that a refresh can reuse the objects of earlier years.
        return self._along(name, 1, members, MONTHS_PER_CHUNK, *(min(side, n) for n in self.region.shape))

    def objects(self, name: str) -> tuple[int, ...]:
        """The shape of one stored object: a shard of the ensemble, or a chunk of anything else."""
        chunks = self.chunks(name)
        if name != "ohc_perturbation":
            return chunks
        members = min(-(-self.members // chunks[1]) * chunks[1], MEMBERS_PER_SHARD)
        return (1, members, *chunks[2:])

    def dataset(self, data: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
        """The root group around arrays, lazy or not, for each of `names`."""
        area = np.broadcast_to(grid.cell_area(self.region.lat)[:, None], self.region.shape)
        variables: dict[str, Any] = {
            self.stored(n): (self.variables[n].dims, data[n], self._attrs(n)) for n in self.names
        }
        variables["cell_area"] = (("lat", "lon"), area, {"units": "m2", "standard_name": "cell_area"})
        coords = {**self.cell_coords(), "time": time_variable("time", grid.mapping_day(self.months))}
        coords["time"].attrs |= {"axis": "T", "long_name": "mapping time, within two days of mid-month"}
        if self.members:
            coords["member"] = xr.Variable(
                "member",
                np.arange(self.members, dtype=np.int32),
                {"standard_name": "realization", "units": "1"},
            )
        return xr.Dataset(variables, coords, attrs)

    def cell_coords(self) -> dict[str, xr.Variable]:
        top, bottom = np.array(list(self.layers.values()), dtype=float).T
        unit = self.layer_unit
        axis = {"dbar": "pressure", "m": "depth", None: "depth in m or pressure in dbar, as the label says,"}[
            unit
        ]
        units = {"units": unit} if unit else {}
        labels = np.array(list(self.layers), object)
        return {
            "layer": xr.Variable("layer", labels, {"long_name": f"layer, in {unit or 'm or dbar'}"}),
            "layer_top": xr.Variable("layer", top, {**units, "long_name": f"{axis} at the top"}),
            "layer_bottom": xr.Variable("layer", bottom, {**units, "long_name": f"{axis} at the bottom"}),
            "lat": xr.Variable(
                "lat", self.region.lat, {"units": "degrees_north", "standard_name": "latitude", "axis": "Y"}
            ),
            "lon": xr.Variable(
                "lon", self.region.lon, {"units": "degrees_east", "standard_name": "longitude", "axis": "X"}
            ),
        }

    def _along(self, name: str, *sizes: int) -> tuple[int, ...]:
        by_dim = dict(zip(("layer", "member", "time", "lat", "lon"), sizes, strict=True))
        return tuple(by_dim[dim] for dim in self.variables[name].dims)

    def _attrs(self, name: str) -> dict[str, Any]:
        variable, quantity = self.variables[name], self.quantity
        words = {
            "quantity": quantity.long_name,
            "standard_name": quantity.standard_name,
            "units": quantity.units,
            "variance_units": quantity.variance_units,
            "integral_units": integral_units(quantity.units),
        }
        texts = {key: getattr(variable, key) for key in ("long_name", "standard_name", "units")}
        attrs: dict[str, Any] = {key: text.format(**words) for key, text in texts.items() if text}
        if not quantity.units:  # a column that `fit` was given
            return {"long_name": attrs["long_name"]} | (
                {"units": variable.units} if "{" not in (variable.units or "{") else {}
            )
        if name == "ohc":
            attrs["comment"] = quantity.definition
        if name == "ohc_perturbation" and self.rounding:
            attrs["comment"] = (
                f"Rounded to multiples of the power of two between 1/{FINEST} and 1/{FINEST // 2} of "
                f"{self.stored('ohc_sd')}."
            )
        if variable.units == VALUE:
            attrs["cell_measures"] = "area: cell_area"
        if variable.units == INTEGRAL:  # lets an analysis see that a subset of the cells no longer matches
            attrs["cells"] = self.region.height * self.region.width
        if name == "mask_reason":
            attrs |= {"flag_values": list(range(len(self.reasons))), "flag_meanings": " ".join(self.reasons)}
        return attrs


def time_variable(dim: str, day: Array) -> xr.Variable:
    encoding = {"units": "seconds since 2000-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}
    return xr.Variable(dim, grid.to_time(day), {"standard_name": "time"}, encoding)
