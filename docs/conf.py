"""Sphinx's settings. `python3 scripts/dev.py docs` builds the site."""

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "streamssm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright, html_copy_source = "furo", False, False
myst_enable_extensions, myst_heading_anchors, myst_dmath_allow_digits = ["dollarmath"], 4, False
default_role = "literal"
autodoc_typehints, toc_object_entries_show_parents = "none", "hide"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True
html_math_renderer = "mathml"  # a browser draws it with no script to fetch


def _writer(display):
    def write(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return write, None


def setup(app):
    app.add_html_math_renderer("mathml", _writer("inline"), _writer("block"))
