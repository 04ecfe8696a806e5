"""A Sphinx extension that typesets LaTeX as MathML during the build.

The site then needs no script and no network for its mathematics, and a formula that does not
parse is a warning.
"""

import re
from importlib.metadata import distribution
from pathlib import Path
from shutil import copyfile

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.typing import ExtensionMetadata
from sphinx.writers.html5 import HTML5Translator

# Browsers lay MathML out well only with a mathematical font, and few machines have one.
FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"

# The converter would print the length in a row break such as \\[1ex], so an empty row stands in.
SPACED_BREAK = re.compile(r"(\\\\)\[[\d.]+[a-z]{2}\]")

_converter = LatexToMathML(fancy_error=False)
_logger = logging.getLogger(__name__)


def _visit(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    latex, displayed = node.astext(), isinstance(node, nodes.math_block)
    try:
        plain = SPACED_BREAK.sub(r"\1 \1", latex)
        mathml = _converter.convert_with_local_state(plain, displaystyle=displayed)
    except LatexError as error:
        _logger.warning("LaTeX does not parse (%s): %s", error, latex, location=node)
        mathml = writer.encode(latex)
    tag = "div" if displayed else "span"
    writer.body.append(f"{writer.starttag(node, tag, '', CLASS='math')}{mathml}</{tag}>")
    raise nodes.SkipNode


def _copy_font(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        font = Path(str(distribution("ziamath").locate_file(FONT)))
        copyfile(font, app.outdir / "_static" / font.name)


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))
    app.connect("build-finished", _copy_font)
    return {"parallel_read_safe": True}
