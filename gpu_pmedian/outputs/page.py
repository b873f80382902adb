"""A web page in one file that asks nothing of the network."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files


def page(title: str, body: str, script: str = "") -> str:
    """Wrap markup in a styled document. The browser will run `script` and nothing else, and fetch nothing."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n<style>\n{asset("page.css")}</style>\n'
        f"</head>\n<body>\n<main>\n<h1>{escape(title)}</h1>\n{body}\n</main>\n"
        f"{f'<script>{script}</script>' if script else ''}\n</body>\n</html>\n"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]], name: str = "") -> str:
    """Return a table whose cells are escaped. `name` becomes its id."""
    head = "".join(f"<th>{escape(text)}</th>" for text in header)
    lines = "\n".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    label = f' id="{name}"' if name else ""
    return f'<div class="scroll"><table{label}><thead><tr>{head}</tr></thead><tbody>\n{lines}\n</tbody></table></div>'


def asset(name: str) -> str:
    """Read a file that is installed beside this module."""
    return files("gpu_pmedian.outputs").joinpath(name).read_text(encoding="utf-8")
