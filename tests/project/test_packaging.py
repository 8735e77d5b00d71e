"""The package's metadata is complete, and its import stays light."""

import re
import subprocess
import sys
import tomllib

import pytest
from folders import ROOT

import pyfar_rirflow as rf


def test_every_dependency_has_a_lower_bound():
    text = (ROOT / "pyproject.toml").read_text("utf-8")
    project = tomllib.loads(text)["project"]
    extras = project["optional-dependencies"].values()
    unbounded = [
        name
        for names in (project["dependencies"], *extras)
        for name in names
        if ">=" not in name and not name.startswith(project["name"])
    ]
    assert unbounded == []


def test_the_citation_names_this_version():
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (.+)$", citation, re.M) == [rf.__version__]


@pytest.mark.slow
@pytest.mark.usefixtures("empty_folder")
def test_import_loads_nothing_for_batches():
    code = (
        "import sys, pyfar, pyrato; before = set(sys.modules);"
        "import pyfar_rirflow; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "pyfar_rirflow._app.batch" in loaded.split()
    lazy = {
        "joblib",
        "dask",
        "tqdm",
        "threadpoolctl",
        "pyfar_rirflow._app.cli",
    }
    assert not lazy & set(loaded.split())
