"""Have MkDocs typeset each line of a `math` block, so that the manual needs no network."""

import base64
import io
import re
from html import escape

import matplotlib
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image


def _typeset(formula: str) -> str:
    drawing = io.BytesIO()
    with matplotlib.rc_context({"savefig.transparent": True}):
        font = FontProperties(size=14, math_fontfamily="cm")
        math_to_image(f"${formula}$", drawing, font, format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
    return f'<p style="text-align: center"><img alt="{escape(formula)}" src="{source}"></p>'


def on_page_markdown(markdown: str, **_: object) -> str:
    """Replace the blocks."""
    return re.sub(
        r"^```math\n(.*?)\n```",
        lambda block: "\n".join(map(_typeset, block[1].splitlines())),
        markdown,
        flags=re.DOTALL | re.MULTILINE,
    )
