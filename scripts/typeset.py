"""A hook for MkDocs that turns TeX into MathML, so that the site needs no script or font from elsewhere."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_MATH = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def _typeset(match: re.Match[str]) -> str:
    tex = html.unescape(match[2])
    if match[1] == "span":
        return convert(tex)
    return f'<p style="overflow: auto hidden; font-size: 110%">{convert(tex, display="block")}</p>'


def on_page_content(content: str, **_: Any) -> str:
    return _MATH.sub(_typeset, content)
