"""Pieces of HTML. Whatever text they are given is escaped."""

import base64
import html
import io
import warnings
from collections.abc import Iterable

import pandas as pd
from matplotlib.figure import Figure

_DPI, _CSS_PIXELS_PER_INCH = 130, 92

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2937; background: #fff; overflow-wrap: anywhere;
       max-width: 62rem; margin: 2rem auto; padding: 0 1.25rem; }
h1 { font-size: 1.8rem; line-height: 1.2; }
h2 { margin-top: 2.4rem; padding-bottom: .2rem; border-bottom: 2px solid #0072b2; }
h3 { margin: 1.8rem 0 .5rem; }
p { margin: .4rem 0; }
figure { margin: 1.2rem 0; break-inside: avoid; }
img { display: block; max-width: 100%; height: auto; }
figcaption, footer, .note { color: #4b5563; font-size: .9rem; }
footer { margin-top: 3rem; }
summary { cursor: pointer; color: #0072b2; }
.table { overflow-x: auto; margin: .8rem 0; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums;
        overflow-wrap: normal; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e5e7eb; text-align: right; }
td { white-space: nowrap; }
thead th { border-bottom-color: #6b7280; }
tbody th { font-weight: 500; }
th:first-child, .text { text-align: left; white-space: normal; }
.warning, .passed { margin: .6rem 0; padding: .5rem .9rem; border-left: 4px solid; }
.warning { border-color: #e69f00; background: #fff7e6; }
.passed { border-color: #009e73; background: #ecfaf5; }
"""


def element(tag: str, text: object, style: str = "") -> str:
    """An element that holds only text; `style` is its class."""
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{html.escape(str(text))}</{tag}>"


def table(cells: pd.DataFrame, text_columns: tuple[str, ...] = ()) -> str:
    """A table headed by the frame's index and columns. Cells are set like numbers, but for `text_columns`."""
    styles = ["text" if name in text_columns else "" for name in cells.columns]

    def row(head: object, tag: str, values: Iterable[object]) -> str:
        rest = (element(tag, value, style) for value, style in zip(values, styles, strict=True))
        return f"<tr>{element('th', head)}{''.join(rest)}</tr>"

    head = row(cells.index.name or "", "th", cells.columns)
    body = "\n".join(row(name, "td", values) for name, *values in cells.itertuples())
    return f'<div class="table"><table><thead>{head}</thead><tbody>\n{body}\n</tbody></table></div>'


def folded(label: str, content: str) -> str:
    """HTML `content` that opens on a click."""
    return f"<details>{element('summary', label)}{content}</details>"


def picture(figure: Figure, caption: str) -> str:
    """A figure as an embedded PNG."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name that the figure's font cannot draw is still legible in the page's text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white")
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    width = round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
    image = f'<img width="{width}" alt="{html.escape(caption)}" src="{source}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"


def document(title: str, body: Iterable[str]) -> str:
    """The whole page, which may neither run scripts nor fetch anything."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        element("title", title),
        f"<style>{_STYLE}</style>",
    ]
    lines = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>"]
    return "\n".join([*lines, element("h1", title), *body, "</body>", "</html>", ""])
