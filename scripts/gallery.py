"""Runs docs/gallery.md as written, where `cloudohc demo` was run, and draws its pictures into docs/figures.

python -m scripts.gallery
"""

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\s+!\[.*?\]\(figures/(.*?)\))?", re.S)


def draw(folder: Path) -> dict[str, Any]:
    """Saves each picture in `folder`, and returns the examples' variables."""
    variables: dict[str, Any] = {}
    for code, picture in EXAMPLE.findall((DOCS / "gallery.md").read_text()):
        exec(code, variables)
        if picture:
            plt.savefig(folder / picture, dpi=100, bbox_inches="tight")
            plt.close()
    return variables


if __name__ == "__main__":
    draw(DOCS / "figures")
