"""The commands that read a release: series, trend, export and report."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cloudohc.cli.common import AsJson, ProductUrl, Scheduler, app
from cloudohc.cli.printing import method_notes, print_csv, print_notes, print_trends, trend_record
from cloudohc.errors import CloudOHCError

if TYPE_CHECKING:
    import xarray as xr

RegionName = Annotated[
    str | None,
    typer.Option(
        "--region",
        metavar="NAME",
        help="nino34, northeast-pacific, northern-hemisphere, southern-hemisphere, atlantic, pacific, "
        "indian, southern-ocean or mediterranean; or whole-ocean, which extends a global release's heat to "
        "the water that it does not map. Default: the whole domain.",
    ),
]
Edges = tuple[float, float] | None
Lon = Annotated[Edges, typer.Option(metavar="WEST EAST", help="A box; 150 -120 crosses the date line.")]
Lat = Annotated[Edges, typer.Option(metavar="SOUTH NORTH", help="A box.")]
Mask = Annotated[
    str | None,
    typer.Option(
        metavar="FILE[#NAME]",
        help="GeoJSON, or a NetCDF mask of 0 and 1 or of numbered regions. NAME chooses a feature, a region, a "
        "variable, or VARIABLE:REGION.",
    ),
]
Each = Annotated[bool, typer.Option("--each", help="Take each region of --mask on its own.")]
Start = Annotated[str | None, typer.Option(metavar="YYYY[-MM]", help="First month. Default: the record's.")]
End = Annotated[str | None, typer.Option(metavar="YYYY[-MM]", help="Last month. Default: the record's.")]
Span = Annotated[
    list[str] | None,
    typer.Option(
        "--layer",
        metavar="SPAN",
        help="A span that mapped layers add up to, such as 0-2000m; may be repeated. Default: each layer "
        "and their total; for cf, each layer; for gcos, the assessment's spans.",
    ),
]
Years = tuple[int, int] | None


class Kind(StrEnum):
    content = "content"
    anomaly = "anomaly"
    yearly = "yearly"
    uptake = "uptake"
    uptake_anomaly = "uptake-anomaly"


class Format(StrEnum):
    netcdf = "netcdf"
    me4oh = "me4oh"
    gcos = "gcos"
    cf = "cf"


class Anomaly(StrEnum):
    monthly = "monthly"
    yearly = "yearly"


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    from cloudohc.analysis import NoDataWarning, PartialTotalWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PartialTotalWarning)
        warnings.simplefilter("always", NoDataWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Warning: {message}", file=sys.stderr)


@app.command()
def series(
    url: ProductUrl,
    quantity: Annotated[
        Kind,
        typer.Option(
            help="The mapped quantity; its anomaly without season and trend; yearly means against a baseline; "
            "heat uptake per area of the Earth; or that without its mean and season."
        ),
    ] = Kind.content,
    per_area: Annotated[
        bool,
        typer.Option("--per-area", help="Heat in J m-2, not ZJ. Other quantities are area means already."),
    ] = False,
    window: Annotated[int, typer.Option(min=1, metavar="MONTHS", help="Take a centred running mean.")] = 1,
    baseline: Annotated[
        Years,
        typer.Option(
            metavar="FIRST LAST",
            help="Baseline years of --quantity yearly. With anomaly: keep the trend, and take away "
            "only their seasonal cycle.",
        ),
    ] = None,
    layer: Span = None,
    region: RegionName = None,
    lon: Lon = None,
    lat: Lat = None,
    mask: Mask = None,
    start: Start = None,
    end: End = None,
    scheduler: Scheduler = None,
    each: Each = False,
) -> None:
    """Print a series with its intervals as CSV: a row for each time and layer, and for their total."""
    from cloudohc import analysis
    from cloudohc.analysis import whole_ocean
    from cloudohc.analysis.units import content_unit
    from cloudohc.quantities import quantity_of

    if baseline and quantity not in (Kind.yearly, Kind.anomaly):
        raise CloudOHCError("--baseline goes with --quantity yearly or anomaly.")
    if window > 1 and quantity == Kind.yearly:
        raise CloudOHCError("--window does not go with --quantity yearly, which is a mean already.")
    if per_area and quantity in (Kind.uptake, Kind.uptake_anomaly):
        raise CloudOHCError("Heat uptake is always per area of the whole Earth. Leave out --per-area.")
    regions = _integrals(url, (region, lon, lat, mask), each, start, end, scheduler)
    mapped = quantity_of(next(iter(regions.values())).attrs)
    options: dict[str, Any] = {"units": content_unit(mapped, per_area=per_area).name}
    function: Callable[..., xr.Dataset]
    if quantity == Kind.content:
        name = "anomaly" if whole_ocean.is_asked(region) else mapped.variable
        function = partial(analysis.series, window=window, **options)
    elif quantity == Kind.anomaly:
        name, function = "anomaly", partial(analysis.anomalies, window=window, baseline=baseline, **options)
    elif quantity == Kind.yearly:
        name, function = "anomaly", partial(analysis.yearly_anomalies, baseline=baseline, **options)
    else:
        anomaly = quantity == Kind.uptake_anomaly
        name, function = quantity.name, partial(analysis.heat_uptake, anomaly=anomaly, window=window)
    with _warnings_as_notes():
        results = [function(integrals, layer=layer or None) for integrals in regions.values()]
    print_csv(results, name, each)
    print_notes(results)


@app.command()
def trend(
    url: ProductUrl,
    layer: Span = None,
    region: RegionName = None,
    lon: Lon = None,
    lat: Lat = None,
    mask: Mask = None,
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
    scheduler: Scheduler = None,
    each: Each = False,
) -> None:
    """Print the trend of each layer and of their total, with the error of mapping and with variability."""
    from cloudohc import analysis
    from cloudohc.analysis.units import shown_rate_units
    from cloudohc.quantities import quantity_of

    regions = _integrals(url, (region, lon, lat, mask), each, start, end, scheduler)
    with _warnings_as_notes():
        trends = {
            name: [
                analysis.trend(integrals, units=unit.name, layer=layer or None)
                for unit in shown_rate_units(quantity_of(integrals.attrs))
            ]
            for name, integrals in regions.items()
        }
    if as_json:
        records = {
            name: {x: trend_record(own, x) for x in own[0].layer.values} for name, own in trends.items()
        }
        print(json.dumps(records if each else records[""], indent=2))
    else:
        print_trends(trends)
        print_notes([own[0] for own in trends.values()])


@app.command()
@_warnings_as_notes()
def export(
    url: ProductUrl,
    target: Annotated[str, typer.Argument(metavar="TARGET", help="The file to write; for me4oh, a folder.")],
    file_format: Annotated[
        Format,
        typer.Option(
            "--format",
            help="netcdf: the release's own layout. cf: that of CDO, NCO and GDAL. me4oh: a file for each "
            "layer. gcos: yearly anomalies.",
        ),
    ] = Format.netcdf,
    members: Annotated[
        bool, typer.Option("--members", help="Include every member's maps (not gcos).")
    ] = False,
    experiment: Annotated[str, typer.Option(metavar="X", help="The experiment in ME4OH file names.")] = "A",
    product: Annotated[
        str, typer.Option(metavar="NAME", help="The product in ME4OH file names.")
    ] = "cloudohc",
    baseline: Annotated[
        Years,
        typer.Option(
            metavar="FIRST LAST",
            help="Baseline years. Default: the record's; for gcos, 2005 2024 if it has them.",
        ),
    ] = None,
    layer: Span = None,
    start: Start = None,
    end: End = None,
    anomaly: Annotated[
        Anomaly | None, typer.Option(help="Write the departures from the baseline's seasonal cycle (cf).")
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="For gcos: whole-ocean, or a region as for `series`.")
    ] = None,
) -> None:
    """Write a release as NetCDF, and print the names of the files."""
    from cloudohc import analysis, store

    if anomaly and file_format != Format.cf:
        raise CloudOHCError("--anomaly goes with --format cf.")
    if (baseline or layer) and file_format not in (Format.gcos, Format.cf):
        raise CloudOHCError("--baseline and --layer go with --format gcos or cf.")
    if region and file_format != Format.gcos:
        raise CloudOHCError("--region goes with --format gcos.")
    if members and file_format == Format.gcos:
        raise CloudOHCError("The GCOS file has no members. Use --format netcdf or me4oh for them.")
    release = store.open(url)
    if file_format == Format.netcdf:
        print(analysis.export_netcdf(release, target, members=members, start=start, end=end))
    elif file_format == Format.cf:
        options: dict[str, Any] = {"baseline": baseline, "members": members, "start": start, "end": end}
        kind: Any = anomaly.value if anomaly else None
        print(analysis.export_cf(release, target, anomaly=kind, layer=layer or None, **options))
    elif file_format == Format.me4oh:
        files = analysis.export_me4oh(
            release, target, experiment=experiment, product=product, members=members, start=start, end=end
        )
        print(*files, sep="\n")
    else:
        from cloudohc.analysis.exports import files as writing
        from cloudohc.analysis.exports.gcos import gcos_dataset

        yearly = gcos_dataset(release, region, baseline, layer or None, start, end)
        print(writing.write_file(yearly, target))
        notes = method_notes(yearly.attrs)
        if others := yearly.attrs.get("spans_left_out"):
            notes.append(f"Not written, because no mapped layers add up to them: {others}.")
        print(*notes, sep="\n", file=sys.stderr)


@app.command()
def report(
    url: ProductUrl,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Where to write. Default: beside the release."),
    ] = None,
    nino: Annotated[str | None, typer.Option(metavar="FILE", help="A Niño 3.4 or ONI series.")] = None,
    ceres: Annotated[str | None, typer.Option(metavar="FILE", help="CERES EBAF's global net flux.")] = None,
    compare: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="A series of IAP, NCEI, JMA, EN4 or the IGCC to draw beside the yearly anomalies. For another "
            "table of year and value, write FILE#layer=0-700m,units=ZJ.",
        ),
    ] = None,
    public_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the page's readers can open the release.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Write the report of a release, one self-contained HTML page, and print where it is."""
    from cloudohc.report import write_report

    with _cluster(scheduler):
        print(write_report(url, output, nino=nino, ceres=ceres, compare=compare or (), public_url=public_url))


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[None]:
    """Compute on the cluster at this address; without one, in this process's threads."""
    if scheduler is None:
        yield
        return
    import dask

    from cloudohc.cluster.connect import connect

    with connect(scheduler=scheduler) as client, dask.config.set(scheduler=client):
        yield


def _integrals(
    url: str,
    where: tuple[str | None, Edges, Edges, str | None],
    each: bool,
    start: str | None,
    end: str | None,
    scheduler: str | None,
) -> "dict[str, xr.Dataset]":
    """By the name of each region; without `each` there is one, named ""."""
    from cloudohc import analysis, store
    from cloudohc.analysis.tables import integrate_each
    from cloudohc.files.masks import read_mask

    name, lon, lat, mask = where
    box = {key: edges for key, edges in (("lon", lon), ("lat", lat)) if edges}
    if sum(map(bool, (name, box, mask))) > 1:
        raise CloudOHCError(
            "Give one of --region, a box (--lon, --lat) and --mask. For a region of a file, use --mask FILE#NAME."
        )
    if each and not mask:
        raise CloudOHCError("--each goes with --mask.")
    with _cluster(scheduler):
        if not (each and mask):
            region = read_mask(mask) if mask else box or name
            return {"": analysis.integrate(store.open(url), region, start=start, end=end).compute()}
        regions, left_out = integrate_each(store.open(url), mask, start, end)
    if left_out:
        print(f"Regions with no cell in the domain: {', '.join(left_out)}.", file=sys.stderr)
    return regions
