"""The parts that sections are made of. assets/page.html has a macro for each; all their text is escaped."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import matplotlib.style
from matplotlib.figure import Figure

from cloudohc.analysis.timeaxis import RecordTooShort

# Figures are drawn narrow, two to a row on a desktop, so that their text is still legible on a phone.
WIDTH, BROAD = 4.7, 8.0  # inches
_STYLE = {
    "font.size": 10,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "svg.hashsalt": "cloudohc",
    "text.parse_math": False,  # users name series
}


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    tone: str = "plain"  # or "lead", "omitted", "warning"


@dataclass(frozen=True)
class Headline:
    kind: ClassVar[str] = "headline"
    value: str
    interval: str


@dataclass(frozen=True)
class Code:
    kind: ClassVar[str] = "code"
    text: str
    summary: str = ""  # folds the code away under this line
    own_address: str = ""  # the part of the text that a browser replaces with the release's address


@dataclass(frozen=True)
class Table:
    """Rows whose first cell names them. Without a header, a list of facts."""

    kind: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Panel:
    kind: ClassVar[str] = "panel"
    title: str
    caption: str
    image: str  # a data URL
    size: tuple[int, int]
    broad: "Panel | None" = None  # the same, drawn for a whole row of a desktop's page


@dataclass(frozen=True)
class Viewer:
    """Maps that assets/viewer.js draws; see viewer.py."""

    kind: ClassVar[str] = "viewer"
    data: dict[str, Any]


Block = Text | Headline | Code | Table | Panel | Viewer


@dataclass
class Section:
    id: str
    title: str
    blocks: list[Block] = field(default_factory=list)

    def add(self, *blocks: Block) -> None:
        self.blocks.extend(blocks)

    def omit(self, what: str, why: str) -> None:
        self.add(Text(f"Not shown: {what}. {why}", "omitted"))

    @contextmanager
    def if_long_enough(self, what: str) -> Iterator[None]:
        """Where the record is too short for the analyses inside, say so in their place."""
        try:
            yield
        except RecordTooShort as error:
            self.omit(what, str(error))


def panel(
    title: str, caption: str, draw: Callable[..., object], height: float = 2.8, width: float = WIDTH
) -> Panel:
    """A figure, as SVG, from a function that draws on `ax`. The user's matplotlib settings play no part."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure((width, height), layout="constrained")
        draw(ax=figure.subplots())
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=200, metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    image = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return Panel(title, caption, image, (round(width * 100), round(height * 100)))


def broad_panel(title: str, caption: str, draw: Callable[..., object], heights: tuple[float, float]) -> Panel:
    """For what half a row cannot show. It is drawn twice, and `heights` are for a phone and for a desktop."""
    narrow, broad = (panel(title, caption, draw, *size) for size in zip(heights, (WIDTH, BROAD), strict=True))
    return replace(narrow, broad=broad)
