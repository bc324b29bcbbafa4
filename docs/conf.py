"""The manual as a site: sphinx-build -W docs site"""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from deconvzoo import __version__

project, release = "deconvzoo", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "literal"
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_google_docstring, napoleon_use_rtype = False, False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names on a line
html_theme, html_title, html_show_copyright, html_math_renderer = "furo", "deconvzoo", False, "mathml"


def _as_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if block else "inline")
    if "\\" in formula:
        raise ValueError(f"latex2mathml does not know a command in {node.astext()}")
    # The converter gives these two no space around them.
    formula = formula.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>").replace("<mi>log</mi>", "<mo>log</mo>")
    translator.body.append(
        f'<div style="overflow-x: auto; padding: 0.5em">{formula}</div>' if block else formula
    )
    raise nodes.SkipNode


def _as_users_write(app: Any, tree: nodes.document) -> None:
    """``psf`` and ``psd`` are defined deeper in the package than users reach them."""
    for text in list(tree.findall(nodes.Text)):
        if text in ("deconvzoo.imaging.psf.", "deconvzoo.models.psd."):
            text.parent.replace(text, nodes.Text(f"deconvzoo.{text.split('.')[2]}."))


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("doctree-read", _as_users_write)
