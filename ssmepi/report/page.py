"""The HTML of a report. Every piece of text is escaped here."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from urllib.parse import quote

import pandas as pd

from ssmepi.inference.formatting import html_table

LONGEST_TABLE = 300
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; margin: 0; }
main { max-width: 60rem; margin: 0 auto; padding: 1rem 1rem 4rem; overflow-wrap: anywhere; }
h1 { font-size: 1.9rem; line-height: 1.2; margin-bottom: .4rem; }
h2 { font-size: 1.35rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #ccc; }
h3, h4 { font-size: 1.05rem; margin: 1.2rem 0 .3rem; }
li { margin: .3rem 0; }
ul { padding-left: 1.3rem; margin: .4rem 0; }
a { color: #0062a0; }
nav { margin: 1.2rem 0; display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; }
.lead, figcaption, .file { color: #555; }
.box { border-left: 5px solid #0072b2; background: #f1f7fb; padding: .1rem 1rem .5rem; margin: 1rem 0; }
.box.warnings { border-color: #d55e00; background: #fdf4ec; }
.box h2 { border: 0; margin: .7rem 0 .2rem; font-size: 1.2rem; }
figure { margin: 1.4rem 0; break-inside: avoid; }
figcaption { font-size: .92rem; margin: .3rem 0; }
img { max-width: 100%; height: auto; }
pre { background: #f5f5f5; padding: .7rem; font-size: .82rem; white-space: pre-wrap; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .22rem .6rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e3e3e3; }
thead th { border-bottom: 1.5px solid #444; vertical-align: bottom; }
tbody th { font-weight: 500; }
.number { text-align: right; }
td.number { white-space: nowrap; }
td.prose { min-width: 16rem; }
.facts td { overflow-wrap: anywhere; }
.facts th { font-weight: 600; overflow-wrap: anywhere; min-width: 7rem; }
@media print { nav { display: none; } .scroll { overflow: visible; } }
"""


def document(title: str, parts: Iterable[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<main>\n<h1>{escape(title)}</h1>\n{body}\n</main>\n</body>\n</html>\n"
    )


def element(tag: str, text: object, attributes: str = "") -> str:
    return f"<{tag}{' ' * bool(attributes)}{attributes}>{escape(str(text))}</{tag}>"


def bullets(items: Iterable[object]) -> str:
    return "<ul>\n" + "\n".join(element("li", item) for item in items) + "\n</ul>"


def box(heading: str, items: Iterable[str], kind: str) -> str:
    return f'<section class="box {kind}">{element("h2", heading)}\n{bullets(items)}</section>'


def heading(title: str, number: int) -> str:
    return element("h2", title, f'id="section-{number}"')


def contents(titles: Iterable[str]) -> str:
    links = (element("a", title, f'href="#section-{number}"') for number, title in enumerate(titles))
    return f"<nav>{' '.join(links)}</nav>"


def links(addresses: Mapping[str, str]) -> str:
    anchors = (element("a", name, f'href="{quote(address)}"') for name, address in addresses.items())
    return f"<nav>{' '.join(anchors)}</nav>"


def facts(items: Mapping[str, object]) -> str:
    rows = "\n".join(f"<tr>{element('th', name)}{element('td', value)}</tr>" for name, value in items.items())
    return f'<table class="facts">{rows}</table>'


def _caption(text: str, file: str | None) -> str:
    source = " " + element("span", f"({file})", 'class="file"') if file else ""
    return f"<figcaption>{escape(text)}{source}</figcaption>" if text or file else ""


def table(frame: pd.DataFrame, index: bool, caption: str, file: str | None) -> str:
    if file and len(frame) > LONGEST_TABLE:
        caption += f" The first {LONGEST_TABLE} of {len(frame):,} rows; the file has all."
        frame = frame.head(LONGEST_TABLE)
    return f'<figure>{_caption(caption, file)}<div class="scroll">{html_table(frame, index)}</div></figure>'


def image(png: bytes, width: int, caption: str, file: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    picture = f'<img alt="{escape(caption or file)}" width="{width}" src="{source}">'
    return f"<figure>{picture}{_caption(caption, file)}</figure>"
