"""What the site adds to the Markdown: the README as its first page, and equations as MathML."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[2]
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    readme = (_ROOT / "README.md").read_text("utf-8")
    # Links into docs/ lose that prefix. Other files of the repository are not on the site.
    readme = re.sub(r"\[([^\]]+)\]\((?!docs/|https:)[^)]+\)", r"\1", readme)
    files.append(File.generated(config, "index.md", content=re.sub('([("])docs/', r"\1", readme)))
    return files


def on_page_content(page_html: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script and no network."""

    def mathml(match: re.Match[str]) -> str:
        display = "inline" if match[1] == "span" else "block"
        latex = html.unescape(match[2])
        if display == "block":
            latex = re.sub(r"(\\max|\\min)_", r"\1\\limits_", latex)
        # The converter takes ⪯ and ⪰ for letters, which get no space around them.
        converted = convert(latex, display=display)
        return re.sub("<mi>(&#x02AAF;|&#x02AB0;)</mi>", r"<mo>\1</mo>", converted)

    return _EQUATION.sub(mathml, page_html)
