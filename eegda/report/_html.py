"""The parts of a self-contained HTML page."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from eegda._support.files import atomic_write
from eegda.report._figures import Shown

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: white; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; }
h2 { margin: 2.2rem 0 .3rem; font-size: 1.2rem; } h3 { margin: 1.5rem 0 .2rem; font-size: 1rem; }
h1, h3, li { overflow-wrap: anywhere; } p { margin: .3rem 0 .7rem; color: #495163; overflow-wrap: anywhere; }
img { max-width: 100%; } .table { overflow: auto; max-height: 38rem; } pre { overflow: auto; background: #f4f6f9; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; }
th, td { padding: .2rem .65rem; text-align: left; border-bottom: 1px solid #dde1e8; white-space: nowrap; }
th { position: sticky; top: 0; background: #f4f6f9; } .alert { background: #fff3cd; padding: .6rem; color: #533f03; }
.verdict { padding: .6rem 1rem; margin: 1rem 0; } .verdict h2 { margin-top: .2rem; } .good { background: #e2f3e7; }
"""


def write_page(path: Path, title: str, body: Iterable[str], overwrite: bool = True) -> None:
    """`title` is text, and `body` is HTML."""
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>eegda: {escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        *body,
        "</html>",
    ]
    with atomic_write(path, overwrite) as scratch:
        scratch.write_text("\n".join(page), encoding="utf-8")


def figure_section(shown: Shown, out: Path) -> str:
    """The figure as a part of a page. It is also saved in the folder `figures` of `out`."""
    png = png_of(shown.figure)
    with atomic_write(out / "figures" / f"{shown.name}.png") as scratch:
        scratch.write_bytes(png)
    return f"<h2>{escape(shown.title)}</h2><p>{escape(shown.caption)}</p>{html_image(png, shown.title)}"


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", bbox_inches="tight")  # Round scalp maps can push a label off the edge.
    return buffer.getvalue()


def html_image(png: bytes, title: str, width: int | None = None) -> str:
    """`width` is in CSS pixels, for an image that is finer than the screen."""
    size = f' width="{width}"' if width else ""
    return f'<img alt="{escape(title)}"{size} src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    return f'<div class="table"><table>{line("th", header)}{"".join(line("td", row) for row in rows)}</table></div>'
