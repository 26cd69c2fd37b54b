"""MathJax typesets formulas in the browser, too late for CI. So they are also parsed during the build."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging


def _check(app: Sphinx, page: nodes.document) -> None:
    for formula in page.findall(lambda node: isinstance(node, nodes.math | nodes.math_block)):
        try:
            tex2mathml(formula.astext().strip(), as_block=isinstance(formula, nodes.math_block))
        except MathError as error:
            logging.getLogger(__name__).warning("Bad LaTeX in %s: %s", formula.astext(), error, location=formula)


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _check)
