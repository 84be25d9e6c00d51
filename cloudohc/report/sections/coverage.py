"""The profiles behind the maps, what became of the others, and why cells are out of the domain."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from cloudohc import grid
from cloudohc.analysis.timeaxis import months_of
from cloudohc.report import style
from cloudohc.report.blocks import Section, Table, Text, panel
from cloudohc.report.context import Context
from cloudohc.report.curves import finish, time_axis
from cloudohc.report.maps import colour_map, plot_map
from cloudohc.report.sections import screened


def section(context: Context) -> Section:
    page = Section("data", "Data")
    profiles = context.group("profiles")[["float_id", "time", "lon", "lat", "residual"]].compute()
    used = np.isfinite(profiles.residual).transpose("layer", "profile")
    anywhere = profiles.isel(profile=used.any("layer").values)
    count, floats = anywhere.sizes["profile"], np.unique(anywhere.float_id.values).size
    text = f"The maps rest on {count:,} profiles from {floats:,} floats"
    page.add(Text(text + ("." if context.is_global else " inside the region, and on those around it.")))
    if count and context.layers:
        density = _density(context, anywhere)
        page.add(
            panel(
                "Profiles in each cell",
                "Over the whole period. White cells are in the domain but have none.",
                partial(plot_map, density, cmap=_white_zero(), limits=(0.5, _top(density))),
                context.map_height,
            ),
            panel(
                "Profiles in each month",
                "A profile counts for a layer only if it spans it.",
                partial(_by_month, context, profiles, used),
                max(context.map_height, 2.6),
            ),
        )
    page.add(*_verdicts(context), *screened.blocks(context), _reasons(context))
    ingest = context.json_attribute("ingest")
    if failed := ingest.get("counts", {}).get("floats_failed"):
        page.add(
            Text(f"Floats or files that could not be read: {failed:,}. “Provenance” names them.", "warning")
        )
    page.add(*(Text(str(note)) for note in ingest.get("notes", ())))
    return page


def _white_zero() -> Colormap:
    return colour_map("cmo.dense").with_extremes(under="white")


def _top(density: xr.DataArray) -> float:
    return max(float(density.quantile(0.99)), 4.0)


def _density(context: Context, profiles: xr.Dataset) -> xr.DataArray:
    counts = np.zeros((grid.ROWS, grid.COLS))
    np.add.at(counts, grid.cell_of(profiles.lon.values, profiles.lat.values), 1)
    area = context.area.max("layer")
    density = area.copy(data=counts[np.ix_(*grid.cell_of(area.lon.values, area.lat.values))])
    return density.where(area > 0).drop_attrs().assign_attrs(long_name="profiles")


def _by_month(context: Context, profiles: xr.Dataset, used: xr.DataArray, ax: Axes) -> None:
    time = context.release.time
    months, taken = months_of(time), months_of(profiles.time)
    colours = (style.INK, *style.ACCENTS)
    for i, layer in enumerate(context.layers):
        counts = np.histogram(taken[used.sel(layer=layer).values], np.append(months, months[-1] + 1) - 0.5)[0]
        colour, dashes = colours[i % len(colours)], ("-", "--", ":")[i // len(colours) % 3]
        marker = "o" if time.size < 4 else ""
        ax.plot(
            time.values, counts, color=colour, ls=dashes, lw=1.2, marker=marker, label=context.name(layer)
        )
    ax.set(ylim=(0, 1.05 * ax.get_ylim()[1]), ylabel="Profiles")
    time_axis(ax, time.values)
    finish(ax, columns=3)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))


def _verdicts(context: Context) -> list[Text | Table]:
    verdicts = context.group("verdicts").compute()
    by_layer = "layer_count" in verdicts  # releases of format 1 count for all layers together
    counts = verdicts["layer_count"] if by_layer else verdicts["count"].expand_dims(layer=[""])
    table = pd.DataFrame(counts.transpose(..., "layer").to_pandas())
    total, good = int(table.iloc[:, 0].sum()), table.reindex(["good"], fill_value=0).iloc[0]
    if not total:
        return []
    names = [context.name(str(layer)) if by_layer else "Profiles" for layer in table.columns]
    text = f"Of the {total:,} profiles{' in and around the region' * (not context.is_global)}, "
    if by_layer:
        text += "these shares gave a value: "
        text += "; ".join(f"{_share(n, total)} in {name}" for name, n in zip(names, good, strict=True)) + "."
    else:
        text += f"{_share(good.iloc[0], total)} passed quality control."
    meanings = {**verdicts["meaning"].to_series(), "good": "gives a value"} if "meaning" in verdicts else {}
    rows = []
    for reason in table.sum(axis=1).loc[lambda n: n > 0].sort_values(ascending=False, kind="stable").index:
        name = style.label(str(meanings.get(reason) or str(reason).replace("_", " ")), "")
        rows.append([name, *(f"{n:,} ({_share(n, total)})" for n in table.loc[reason])])
    caption = "What became of each profile. One that fails several rules counts for the first."
    header = ["The profile" if meanings else "Verdict", *names]
    return [Text(text), Table(header, rows, caption)]


def _share(count: int, total: int) -> str:
    """A few among millions are neither none nor all."""
    text = f"{count / total:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text) if 0 < count < total else text


def _reasons(context: Context) -> Table:
    reason = context.release.mask_reason.compute()
    rows = [
        [meaning.replace("_", " "), *(f"{n:,}" for n in (reason == value).sum(("lat", "lon")).values)]
        for value, meaning in zip(reason.flag_values, reason.flag_meanings.split(), strict=True)
        if (reason == value).any()
    ]
    header = ["Cells", *(style.layer_name(str(layer)) for layer in reason.layer.values)]
    return Table(header, rows, "The region’s cells: those in the domain, and why the others are not.")
