"""Heat uptake, beside the net flux that CERES measures."""

from functools import partial

from cloudohc import analysis
from cloudohc.analysis.timeaxis import RecordTooShort
from cloudohc.report.blocks import Section, Text, panel
from cloudohc.report.context import Context
from cloudohc.report.curves import plot_series
from cloudohc.report.sections.variability import fitting_windows, omit_long_windows


def section(context: Context) -> Section | None:
    if not (context.layers and context.is_heat):
        return None
    page = Section("uptake", "Heat uptake")
    with page.if_long_enough("heat uptake"):
        anomaly, ceres, missing = len(context.months) > 24, context.ceres, ""
        if ceres is None:
            missing = "No series was given; cloudohc report takes one with --ceres."
        else:
            try:
                analysis.heat_uptake(context.integrals, anomaly=anomaly, ceres=ceres)
            except RecordTooShort:
                ceres, missing = None, "It shares too few months with this record."
        monthly = analysis.heat_uptake(context.integrals, anomaly=anomaly, ceres=ceres)
        text = (
            f"The change of heat content in {context.name()} from month to month, per area of the whole Earth"
        )
        text += (
            ", without its mean and seasonal cycle."
            if anomaly
            else ". The record is too short to remove its seasonal cycle."
        )
        if ceres is not None:
            text += " CERES is the net flux at the top of the atmosphere, treated alike."
            if not context.is_global:
                text += " It is global and this release is not, so the two need not agree."
        page.add(Text(text), panel("Monthly", "", partial(plot_series, monthly)))
        for window in fitting_windows(context):
            with page.if_long_enough(f"the {window}-month mean"):
                smooth = analysis.heat_uptake(context.integrals, anomaly=anomaly, ceres=ceres, window=window)
                page.add(panel(f"{window}-month mean", "", partial(plot_series, smooth)))
        omit_long_windows(context, page)
        if missing:
            page.omit("CERES", missing)
    return page
