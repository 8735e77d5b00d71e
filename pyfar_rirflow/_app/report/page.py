"""What all HTML reports share: one file that needs no network.

A report's template extends ``base.html.jinja``. Every value is escaped.
"""

import base64
import contextlib
import hashlib
import io
from collections.abc import Iterator
from importlib import resources

import matplotlib.style
import pyfar as pf
from matplotlib.figure import Figure

# The sizes are in points, and chosen by hand.
_PAGE_RC_PARAMS = {
    "font.size": 8,
    "axes.labelsize": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "grid.color": "0.85",
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",  # as text, which is smaller than outlines
    "svg.hashsalt": "",  # so that one figure always gives the same bytes
}
# The package's plots take this as their ``style``.
FIGURE_STYLE = [pf.plot.utils.plotstyle("light"), _PAGE_RC_PARAMS]


def render(template: str, script: str = "", **values: object) -> str:
    """Fill in a template. It and ``script`` name files in ``templates``."""
    import jinja2  # slow to import

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pyfar_rirflow._app.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    folder = resources.files("pyfar_rirflow._app.report") / "templates"
    code = (folder / script).read_text("utf-8") if script else ""
    # The page allows no script but the one with this hash.
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    return environment.get_template(template).render(
        values, script=code, script_hash=digest
    )


def embed(content: bytes, media_type: str) -> str:
    """Return a data URL, which holds a whole image or sound."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


@contextlib.contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """Yield a figure in the page's style; sizes are inches as printed."""
    with matplotlib.style.context(FIGURE_STYLE):
        yield Figure((width, height), layout="constrained")


def embed_figure(figure: Figure) -> str:
    """Return a figure's data URL. Call it in the block of `new_figure`."""
    image = io.BytesIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(image, format="svg", metadata=no_metadata)
    return embed(image.getvalue(), "image/svg+xml")
