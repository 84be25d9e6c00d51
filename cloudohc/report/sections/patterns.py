"""Where the ocean changes, and where its anomalies are resolved."""

from functools import partial

from cloudohc.analysis.spans import column
from cloudohc.report.blocks import Section, Text, broad_panel, panel
from cloudohc.report.context import Context
from cloudohc.report.curves import plot_zonal_trend
from cloudohc.report.maps import plot_map


def section(context: Context) -> Section | None:
    if not context.layers:
        return None
    page = Section("patterns", "Patterns")
    height, tested = context.map_height, context.members > 1
    with page.if_long_enough("the map of trends and the zonal trend"):
        trends, zonal = context.streamed("trend_map"), context.streamed("zonal_trend")
        text = f"For {context.name()}."
        if len(column(context.layers)) > 1:
            text += f" Where a layer has no domain, a cell holds the {context.quantity.over_layers} of the others."
        if (used := context.map_members) < context.members:
            text += f" The spreads in this section come from the first {used} members."
        caption = "White where mapping error leaves the trend not significant at 5%, cell by cell."
        caption = caption if tested else "Significance is not tested: that needs an ensemble."
        cells = "Trend of each cell", caption, partial(plot_map, trends)
        page.add(
            Text(text),
            broad_panel(*cells, (height, 3.8)) if context.is_global else panel(*cells, height),
            panel(
                "Zonal trend",
                "Per area of the domain in each band of 1°.",
                partial(plot_zonal_trend, zonal),
                max(height, 2.6),
            ),
        )
    if not tested:
        page.omit("the share of significant months", "It needs at least two ensemble members.")
        return page
    with page.if_long_enough("the share of significant months"):
        share = context.streamed("significant_share")
        page.add(
            panel(
                "Months with a significant anomaly",
                "The share of months in which the anomaly, without season and trend, is significant at 5%.",
                partial(plot_map, share, cmap="cmo.tempo"),
                height,
            )
        )
    return page
