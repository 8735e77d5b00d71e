"""Settings of the manual, which builds without a network."""

import sys
import tempfile
from pathlib import Path

import pyfar_rirflow

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "pyfar_rirflow"
author = "The pyfar_rirflow developers"
project_copyright = f"2026, {author}"
version = release = pyfar_rirflow.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "autodocsumm",
    "matplotlib.sphinxext.plot_directive",
    "sphinx_copybutton",
    "commands",
    "findings",
    "mathml",
    "printed",
]
exclude_patterns = ["_build"]
default_role = "py:obj"

# The docstrings give the types in words; the annotations use private aliases.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
toc_object_entries_show_parents = "hide"

# Unlike the default, this imports nothing that an example might forget.
plot_pre_code = "from printed import record as print"
plot_include_source = True
plot_formats = [("png", 90)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"figure.figsize": (7.5, 4)}
# The examples write files, which must not land among the sources.
_scratch = tempfile.TemporaryDirectory()
plot_working_directory = _scratch.name

copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
copybutton_line_continuation_character = "\\"

html_theme = "pydata_sphinx_theme"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["custom.css"]
html_context = {"default_mode": "light"}
html_show_sourcelink = False
html_sidebars = {
    page: []
    for page in ("measuring", "research", "convolver", "sets", "warnings")
}
html_theme_options = {
    "navbar_end": ["navbar-icon-links"],
    "navbar_align": "content",
    "show_toc_level": 2,
    "header_links_before_dropdown": 6,
}
