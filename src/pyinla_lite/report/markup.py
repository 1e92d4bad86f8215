"""Pieces of HTML. Every function takes plain text and escapes it, so that no name can become markup."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import pandas as pd

from pyinla_lite.posterior.text import row_texts

HEADINGS = {"0.025quant": "2.5%", "0.5quant": "median", "0.975quant": "97.5%"}


def element(tag: str, text: object, css_class: str = "") -> str:
    """One element that holds text."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    """A list, or nothing if there are no items."""
    inner = "".join(element("li", item) for item in items)
    return f"<ul>{inner}</ul>" if inner else ""


def table(head: Sequence[str], rows: Iterable[Sequence[object]], css_class: str = "numbers") -> str:
    """A table whose first column names the rows."""
    top = f"<thead><tr>{''.join(element('th', name) for name in head)}</tr></thead>" if head else ""
    body = "".join(
        f"<tr>{element('th', name)}{''.join(element('td', cell) for cell in cells)}</tr>\n"
        for name, *cells in rows
    )
    return f'<div class="scroll"><table class="{css_class}">{top}<tbody>{body}</tbody></table></div>'


def summary_table(summary: pd.DataFrame, first: str = "") -> str:
    """A summary, to the digits that `print(fit)` gives."""
    head, *rows = row_texts(summary)
    return table([first, *(HEADINGS.get(name, name) for name in head[1:])], rows)


def figure(draw: Callable[..., Any], caption: str, size: tuple[float, float] = (4.8, 3.2)) -> str:
    """A plot as an embedded image. It is drawn outside pyplot, so it opens no window and leaves no figure."""
    from matplotlib.figure import Figure

    canvas, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    ax = draw(ax=canvas.add_subplot())
    # A map has no axis, and a fixed shape that can push its colour bar's label over the edge.
    canvas.savefig(image, format="png", dpi=140, bbox_inches=None if ax.axison else "tight")
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    picture = f'<img src="{source}" alt="{escape(caption)}">'
    return f"<figure>{picture}{element('figcaption', caption)}</figure>"


def gallery(figures: Iterable[str], columns: int = 2) -> str:
    """Figures side by side, or one below another on a narrow screen."""
    return f'<div class="gallery of{columns}">{"".join(figures)}</div>'
