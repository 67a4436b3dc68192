"""Results as one HTML page that needs no other file."""

from html import escape

from .._runtime import html_page, html_table
from .wording import Section

_METHOD = (
    "An offer is taken if a view, a cart or a purchase names it, or if its user soon buys one of "
    "its items. Purchases and revenue are net of refunds. Ranges are 95% intervals over users. "
    "Predicted and observed are over the offers with a known history. The intervals hold for one "
    "look at a time that you chose in advance: stopping at the first clear result finds "
    "differences that are not there."
)


def html_results(sections: list[Section], index_name: str) -> str:
    parts = [
        f"<h2>{escape(section.title)}</h2>"
        + (html_table(section.header, section.rows) if section.rows else "")
        + "".join(f"<p>{escape(sentence)}</p>" for sentence in section.sentences)
        for section in sections
    ]
    return html_page(f"What the offers of {index_name} led to", f"<p>{_METHOD}</p>{''.join(parts)}")
