"""The frame and the tables of a report that needs no other file and no network."""

from html import escape

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff; margin: 0 auto;
  max-width: 66rem; padding: 1.5rem; }
h1 { overflow-wrap: anywhere; } h2 { margin-top: 2.5rem; } p, li { max-width: 50rem; }
.scroll { overflow-x: auto; } svg { width: 100%; min-width: 44rem; height: auto; }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums;
  width: 100%; }
th, td { border-bottom: 1px solid #dde3e9; padding: .35rem .6rem; text-align: left; }
th { vertical-align: bottom; }
"""


def html_table(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    lines = line(header, "th") + "".join(line(row, "td") for row in rows)
    return f'<div class="scroll"><table>{lines}</table></div>'


def html_page(title: str, body: str) -> str:
    """Returns a whole page. `title` is text, and `body` is HTML."""
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{_STYLE}</style>
<h1>{escape(title)}</h1>
{body}
</html>
"""
