"""The anomaly and its spread, month by month."""

from cloudohc.report.blocks import Section, Text
from cloudohc.report.context import Context
from cloudohc.report.viewer import Field, viewer


def section(context: Context) -> Section | None:
    if not context.layers:
        return None
    maps, step = context.thinned
    anomaly, sd = maps.data_vars.values()
    if context.years:
        found = context.streamed("anomaly_maps")
        anomaly, sd = found.estimate, found.sd if context.members > 1 else sd
        text = (
            f"The anomaly is the departure from the mean seasonal cycle of {context.years[0]}–{context.years[-1]}. "
            "The trend stays in."
        )
        if len(context.years) == 2:
            text += " With only two years in that baseline, the second mirrors the first."
        if context.members < 2:
            text += " Without an ensemble, the standard deviation is that of the month’s own map."
        elif (used := context.map_members) < context.members:
            text += f" Its spread comes from the first {used} members."
    else:
        text = (
            "With fewer than two complete years for a baseline, the anomaly is the departure from the mean field, "
            "which holds the seasonal cycle and any trend. Far from floats it falls to zero, and the standard "
            "deviation rises to at least the ocean’s own variability."
        )
    text += " Light grey is sea outside the domain."
    fields = [
        Field("Anomaly", anomaly.compute(), context.units, "cmo.balance", "symmetric"),
        Field("Standard deviation", sd.compute(), context.units, "cmo.matter"),
    ]
    if step > 1:
        text += (
            f" To keep this page small, one cell in {step} is shown in each direction; the release has all."
        )
    return Section("maps", "Maps", [Text(text), viewer(fields, context.frame, context.months)])
