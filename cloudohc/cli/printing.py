"""Results of analyses as tables, CSV and JSON, with their notes."""

import csv
import math
import re
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def trend_record(results: "list[xr.Dataset]", layer: str) -> dict[str, Any]:
    """One layer's trend, in the units of each result."""
    first = results[0].sel(layer=layer)
    record: dict[str, Any] = {
        _column(str(statistic), "trend", result): _finite(values.sel(layer=layer).item())
        for result in results
        for statistic, values in result.data_vars.items()
    }
    sizes = {"area": "_m2", "volume": "_m3", "slope_volume": "_m3", "area_share": "", "volume_share": ""}
    sizes |= {"mapped_share": ""} if "mapped_share" in first.coords else {}
    record |= {name + units: _finite(first[name].item()) for name, units in sizes.items()}
    keys = ["quantity", "region", "period", "ensemble_method", "members"]
    if layer == "total":
        keys += ["total_layers", "total_method"]
    elif "total_layers" not in first.attrs:
        keys += ["total_method"]
    keys += [key for key in ("months_without_data", "extension") if key in first.attrs]
    return record | {key: first.attrs[key] for key in keys}


def print_trends(trends: "dict[str, list[xr.Dataset]]") -> None:
    lines = []
    for region, (first, *others) in trends.items():
        columns = [(first.estimate.units, first.estimate), ("sd", first.sd)]
        columns += [("95% from", first.lower95), ("to", first.upper95)]
        for result in others:
            columns += [(result.estimate.units, result.estimate), ("sd", result.sd)]
        if "sd_unmapped" in first:
            columns += [("sd of extension", others[-1].sd_unmapped)]
        columns += [("area, m2", first.area)]
        columns += [
            ("with variability from", first.lower95_with_variability),
            ("to", first.upper95_with_variability),
        ]
        for i, layer in enumerate(first.layer.values):
            numbers = (values[i].item() for _, values in columns)
            lines.append((region, layer, [f"{x:.4g}" if math.isfinite(x) else "-" for x in numbers]))
    lines.insert(0, ("region" * any(trends), "layer", [title for title, _ in columns]))
    widths = [max(11, len(title) + 2) for title, _ in columns]
    indent = any(trends) * (max(len(line[0]) for line in lines) + 2)
    for region, layer, cells in lines:
        row = "".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        print(f"{region.ljust(indent)}{layer:<12}{row}")


def _column(statistic: str, name: str, result: "xr.Dataset") -> str:
    """Such as trend_w_m2: a name carries its units."""
    units = re.sub(r"-1\b|-", "", result.estimate.units.lower()).replace(" ", "_")
    return f"{name if statistic == 'estimate' else statistic}_{units}"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def print_csv(results: "list[xr.Dataset]", name: str, each: bool) -> None:
    from cloudohc.analysis.ensemble import STATISTICS, UNMAPPED

    first = results[0]
    dim = "year" if "year" in first.dims else "time"
    times = first[dim].values if dim == "year" else first.time.values.astype("datetime64[D]")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    statistics = [*STATISTICS, *[UNMAPPED] * (UNMAPPED in first)]
    columns = (_column(statistic, name, first) for statistic in statistics)
    writer.writerow([*["region"] * each, dim, "layer", *columns, "area_m2"])
    for result in results:
        region = re.sub(r"^(?=[\s=+@-])", "'", result.region)  # or a spreadsheet would take it for a formula
        values = result[statistics].to_dataarray().transpose(dim, "layer", ...).values.tolist()
        for time, rows in zip(times, values, strict=True):
            for layer, area, row in zip(result.layer.values, result.area.values.tolist(), rows, strict=True):
                writer.writerow([*[region] * each, time, layer, *map(_finite, row), area])


def print_notes(results: "list[xr.Dataset]") -> None:
    from cloudohc.analysis.extent import describe

    first, attrs, is_alone = results[0], results[0].attrs, len(results) == 1
    notes = [
        f"Region: {attrs['region']}. " * is_alone
        + f'Period: {attrs["period"]}. Ensemble: "{attrs["ensemble_method"]}", {attrs["members"]} members.',
        *dict.fromkeys(result.total_method for result in results),
        *dict.fromkeys(describe(first, layer) for layer in first.layer.values if is_alone),
        f"Per area of {attrs['per_area_of']}." if "per_area_of" in attrs else "",
        attrs.get("intervals", ""),
        *method_notes(attrs),
    ]
    print(*filter(None, notes), sep="\n", file=sys.stderr)


def method_notes(attrs: dict[str, Any]) -> list[str]:
    notes = [attrs["extension"]] if "extension" in attrs else []
    notes += [f"Baseline: {attrs['baseline']}."] if "baseline" in attrs else []
    if left_out := attrs.get("months_in_incomplete_years"):
        notes.append(f"Months left out, in incomplete years: {left_out}.")
    return notes
