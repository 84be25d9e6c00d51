"""A release as one NetCDF file, in its own layout."""

import os
from typing import Any

import numpy as np
import xarray as xr

from cloudohc.analysis.docstrings import documented
from cloudohc.analysis.exports.files import (
    LAYER,
    VERTICAL,
    attributes,
    cf_axes,
    cf_variable,
    whole,
    write_file,
)
from cloudohc.analysis.integrals import integrate
from cloudohc.analysis.release import domain_area, names_in, quantity_in, standardise
from cloudohc.analysis.timeaxis import Month
from cloudohc.layers import parse_layer


@documented
def export_netcdf(
    release: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    members: bool = False,
    start: Month = None,
    end: Month = None,
) -> str:
    """Write one NetCDF-4 file in the release's own layout. For CDO, NCO and GDAL, use `export_cf`.

    Parameters
    ----------
    {maps}
    path : str or path
        The file, or a URL on object storage.
    members : bool, default False
        Add every member's maps, which makes the file larger by as many times.
    {period}

    Returns
    -------
    str
        Where the file is. It holds the release's variables in their own units.

    Examples
    --------
    >>> export_netcdf(ds, "ohc.nc", start=2007)
    'ohc.nc'
    """
    data, names = whole(release, start, end), names_in(release)
    data = _with_true_integrals(data, release, start, end)
    if not members:
        data = data.drop_vars(names.perturbation, errors="ignore")
    if not any("member" in variable.dims for variable in data.data_vars.values()):
        data = data.drop_vars("member", errors="ignore")
    variables = {name: cf_variable(str(name), variable) for name, variable in data.data_vars.items()}
    variables[names.maps].attrs.setdefault("standard_name", quantity_in(data).standard_name)
    exported = xr.Dataset(variables | cf_axes(data), _layers(data), attributes(data))
    return write_file(exported, os.fspath(path))


def _with_true_integrals(data: xr.Dataset, release: xr.Dataset, start: Month, end: Month) -> xr.Dataset:
    """The integrals of the maps as they now are. A part of the grid gets none: they are the whole domain's."""
    stored = {name: data[name].attrs for name in names_in(data).integrals.values() if name in data}
    data = data.drop_vars(stored)
    stored = {
        name: attrs for name, attrs in stored.items() if attrs.get("cells") == data.lat.size * data.lon.size
    }
    if not stored or not domain_area(standardise(release)).any():
        return data
    fresh = integrate(release, start=start, end=end).sel(time=data.time)
    return data.assign(
        {n: (fresh[n].dims, fresh[n].data, attrs) for n, attrs in stored.items() if n in fresh}
    )


def _layers(data: xr.Dataset) -> dict[str, Any]:
    labels = np.array([str(label) for label in data.layer.values], dtype=object)
    layers = [parse_layer(label) for label in labels]
    coords: dict[str, Any] = dict.fromkeys(("layer", "layer_label"), ("layer", labels, LAYER))
    units = {layer.unit for layer in layers}
    for unit in sorted(units):
        (measure, attrs), suffix = VERTICAL[unit], f"_{unit}" * (len(units) > 1)
        for edge in ("top", "bottom"):
            values = [getattr(layer, edge) if layer.unit == unit else np.nan for layer in layers]
            named = {**attrs, "long_name": f"{measure} at the {edge} of the layer"}
            coords[f"layer_{edge}{suffix}"] = ("layer", values, named)
    return coords
