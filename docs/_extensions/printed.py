"""The directive ``printed`` shows what the plot before it has printed.

Matplotlib discards that output, so ``plot_pre_code`` gives the examples
`record` as their ``print``. The plot needs the option ``:context:``; without
it, a later build would take the picture from the cache and run nothing.
"""

import io

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

_output = io.StringIO()


def record(*values, **options):
    """Print, and keep the text."""
    print(*values, **options, file=_output)


def take(*_):
    """Return the text, and forget it."""
    text = _output.getvalue()
    _output.seek(0)
    _output.truncate()
    return text


class Printed(SphinxDirective):
    """Insert the text that was printed since the last such directive."""

    def run(self):
        """Return a label and a literal block."""
        if not (text := take().strip("\n")):
            raise self.error("The plot before this has printed nothing.")
        return [
            nodes.paragraph(text="This prints:"),
            nodes.literal_block(text, text, language="text"),
        ]


def setup(app):
    """Add the directive, and start each page without output."""
    app.add_directive("printed", Printed)
    app.connect("source-read", take)
