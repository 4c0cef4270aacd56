"""HTML in which text is escaped unless it was itself made here."""

import base64
from html import escape

from streamdither.experiment.report.tables import Best, Table
from streamdither.textfile import printable

VOID_TAGS = ("img", "input", "meta")


class Html(str):
    """Finished markup."""


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """Underscores in attributes' names become hyphens, and a last one is dropped: `class_`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    if name in VOID_TAGS:
        return Html(f"<{name}{written}>")
    inner = "".join(
        each if isinstance(each, Html) else escape(printable(each)) for each in children
    )
    return Html(f"<{name}{written}>{inner}</{name}>")


def table(contents: Table) -> Html:
    def datum(cell: str) -> Html:
        return tag("td", tag("strong", cell) if isinstance(cell, Best) else cell)

    caption, header, rows, kind = contents
    head = tag("tr", *(tag("th", cell, scope="col") for cell in header))
    body = (tag("tr", tag("th", first, scope="row"), *map(datum, rest)) for first, *rest in rows)
    whole = tag("table", tag("caption", caption), tag("thead", head), tag("tbody", *body))
    return tag("div", whole, class_=f"table {kind}".strip())


def data_url(contents: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(contents).decode()}"
