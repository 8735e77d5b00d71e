"""``analyze`` from a folder to a page, a workbook and the terminal."""

import base64
import contextlib
import io
import os
import re
import shutil
import subprocess
import textwrap
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pyfar as pf
import pytest
import soundfile
from rooms import RATE, gaussian, noisy, record, room, signal, sweep

import pyfar_rirflow as rf
from pyfar_rirflow._cli import main

MARKUP = "<script>document.title='ran'</script> & {{ 7 * 7 }}"
COMMENT = "=1+1\n</blockquote><img src=x> _x0041_ \ufffe"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")


def analyze(*arguments, status=0):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        found = main(["analyze", *map(str, arguments), "--draws", "3"])
    assert found == status, err.getvalue()
    return out.getvalue(), err.getvalue()


def save(path, samples):
    soundfile.write(path, np.transpose(samples), RATE, "FLOAT")
    return path


def seat(seed, t60=0.3):
    """A range of 40 dB is enough for T20, but not for T30."""
    return noisy(room(t60, 0.5, seed=seed), seed=seed + 50)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three seats, a file of noise alone, and a broken file."""
    folder = tmp_path_factory.mktemp("hall")
    save(folder / "=a&b.wav", seat(1))
    save(folder / "noise.wav", gaussian(4000, 1))
    commented = pf.Signal(seat(2), RATE, comment=COMMENT)
    seats = {MARKUP: commented, "other": signal(seat(3))}
    pf.io.write(
        folder / "two.far", **{k.replace("/", ""): x for k, x in seats.items()}
    )
    (folder / "broken.wav").write_text("no sound")
    return folder


def written(folder, name, *options):
    with contextlib.chdir(folder):
        analyze(".", "-o", name, "--seed", 5, *options, status=1)
    return folder / name


@pytest.fixture(scope="module")
def values(folder):
    return pd.read_csv(written(folder, "all.csv"))


@pytest.fixture(scope="module")
def page(folder):
    return written(folder, "report.html")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows = [], "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_data(self, data):
        self.text += data
        if self.rows and self.rows[-1]:
            self.rows[-1][-1] += data

    def cell(self, label, heading):
        """The words of a cell in the summary."""
        column = [x.strip() for x in self.rows[0]].index(heading)
        row = next(x for x in self.rows if x[0].strip() == label)
        return row[column].split()


def mean_of(values, name, *frequencies):
    rows = values[values["frequency"].isin(frequencies)]
    return rows[rows["parameter"] == name]["median"].mean()


def test_the_page_summarises_the_values(page, values):
    found = Page(page.read_text("utf-8"))
    t20, t30 = (mean_of(values, name, 2000) for name in ("T20", "T30"))
    assert t20 == pytest.approx(0.3, rel=0.1)
    assert found.cell("T20 in s", "2k")[0] == f"{t20:.2f}"
    assert found.cell("T30 in s", "2k")[0] == f"{t30:.2f}*"
    assert found.cell("T30 in s", "2k")[-3:] == ["1", "left", "out"]
    centre_time = 1000 * mean_of(values, "Ts", 500, 1000)
    assert found.cell("Ts in ms", "Mid")[0] == f"{centre_time:.0f}"
    for words in (
        "Mean of 4 positions",
        "broken.wav is left out",
        "See the warnings under noise.wav",
        "(n) no decay",
        "What is synthetic",
        f"pyfar_rirflow {rf.__version__}",
        "Seed5",
    ):
        assert words in found.text


def test_the_page_holds_its_figures_and_keeps_text_as_text(page):
    found = Page(page.read_text("utf-8"))
    assert MARKUP.replace("/", "") in found.text
    assert COMMENT in found.text
    assert not {"script", "link", "a"} & {tag for tag, _ in found.tags}
    images = [x["src"].split(",") for tag, x in found.tags if tag == "img"]
    assert len(images) == 7 + 3  # the parameters, and the files with a decay
    for kind, content in images:
        assert kind == "data:image/svg+xml;base64"
        drawing = ElementTree.fromstring(base64.b64decode(content))
        assert re.search(
            "Frequency in Hz|Decay in dB", "".join(drawing.itertext())
        )


@pytest.mark.skipif(not BROWSER, reason="There is no chromium on PATH.")
def test_a_browser_shows_and_prints_the_page(page, tmp_path):
    def browse(*arguments):
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        return subprocess.run(
            [
                BROWSER,
                *("--headless", "--disable-gpu", "--disable-quic"),
                *("--no-first-run", "--disable-background-networking"),
                *("--disable-component-update", "--disable-sync"),
                f"--user-data-dir={tmp_path / 'profile'}",
                *["--no-sandbox"] * as_root,
                *arguments,
            ],
            capture_output=True,
            check=True,
            encoding="utf-8",
            errors="replace",
            timeout=120,
        ).stdout

    # The page forbids scripts, so another one measures it in a frame.
    probe = tmp_path / "probe.html"
    probe.write_text(
        f"""<iframe width="800" src="{page.as_uri()}" onload="
        const d = this.contentDocument, root = d.documentElement;
        document.title = [
            d.title,
            [...d.images].filter(image => image.naturalWidth > 0).length,
            root.scrollWidth <= root.clientWidth,
            getComputedStyle(d.querySelector('td.extrapolated')).fontStyle,
        ]"></iframe>"""
    )
    shown = browse(
        "--allow-file-access-from-files", "--dump-dom", probe.as_uri()
    )
    assert "<title>Room acoustic parameters,10,true,italic</title>" in shown
    browse(f"--print-to-pdf={tmp_path / 'report.pdf'}", page.as_uri())
    pages = re.findall(
        rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes()
    )
    assert 3 <= len(pages) <= 6


def test_the_workbook_holds_numbers_as_numbers_and_text_as_text(
    folder, values
):
    book = openpyxl.load_workbook(written(folder, "report.XLSX"))
    heading, *rows = book["Values"].values
    found = pd.DataFrame(rows, columns=heading)
    assert list(heading) == list(values)
    np.testing.assert_allclose(found["median"], values["median"])
    summary = {(x[0].value, x[1].value): x for x in book["Summary"].rows}
    column = [x.value for x in book["Summary"][1]].index(2000)
    for name in ("T20", "T30"):
        cell = summary[f"{name} in s", "mean"][column]
        assert cell.value == pytest.approx(mean_of(values, name, 2000))
        assert cell.font.italic == (name == "T30")
    cells = [x for sheet in book for row in sheet.rows for x in row]
    assert {x.data_type for x in cells} == {"n", "s"}
    files = {row[0]: row for row in book["Files"].values}
    assert "=a&b.wav" in files
    assert files["broken.wav"][4].startswith("Left out")
    assert "decay" in files["noise.wav"][4]
    assert any(str(x[3]).startswith("=1+1\n</block") for x in files.values())
    assert dict(book["About"].values)["Seed"] == "5"


def test_the_terminal_shows_the_bands_side_by_side(folder, values):
    lines = written(folder, "all.txt").read_text().splitlines()
    assert max(map(len, lines[1:])) <= 80
    start = lines.index("Mean of 4 positions")
    assert lines[start + 1].split() == "Hz 63 125 250 500 1k 2k 4k Mid".split()
    t30 = next(x for x in lines[start:] if x.startswith("T30")).split()
    assert t30[-1] == f"{mean_of(values, 'T30', 500, 1000):.2f}*"
    assert lines[-1] == "(n)  no decay"


def test_the_mean_alone_is_that_of_python(folder, values):
    found = pd.read_csv(written(folder, "mean.csv", "--average"))
    expected = rf.average_positions(x for _, x in values.groupby("file"))
    pd.testing.assert_frame_equal(
        found, pd.DataFrame(expected), check_dtype=False
    )


def test_the_seed_in_a_report_gives_the_same_numbers(tmp_path):
    response = save(tmp_path / "a.wav", seat(1))
    analyze(response, "-o", tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    seed = dict(book["About"].values)["Seed"]
    again, _ = analyze(response, "--format", "csv", "--seed", seed)
    np.testing.assert_allclose(
        np.array([row[5] for row in book["Values"].values][1:], float),
        pd.read_csv(io.StringIO(again))["median"],
    )


def test_channels_as_positions_in_thirds_with_an_odd_one(tmp_path):
    seats = save(tmp_path / "a.wav", [seat(1), seat(2), seat(3, 0.08)])
    out, err = analyze(
        seats, "--independent-channels", "--thirds", "--average"
    )
    assert out.startswith("Mean of 3 positions\n")
    assert max(map(len, out.splitlines())) <= 80
    assert " 3.15k " in out
    assert "a.wav: Its T20 is 0.0" in err


def test_files_of_other_kinds_are_named_but_not_earlier_results(tmp_path):
    save(tmp_path / "a.wav", seat(1))
    (tmp_path / "b.m4a").touch()
    (tmp_path / "old.csv").touch()
    _, err = analyze(tmp_path)
    assert "b.m4a" in err
    assert "old.csv" not in err


def test_recordings_with_their_reference_and_a_pair(tmp_path):
    truth, played = room(0.3, 0.5), sweep(0.5)
    direct = np.where(np.arange(truth.size) == 200, 0.5, 0)
    save(tmp_path / "take.wav", [record(played, truth, 50, x) for x in (1, 2)])
    out, _ = analyze(
        *(tmp_path, "-x", save(tmp_path / "sweep.wav", played)),
        *("--reference", save(tmp_path / "free.wav", record(played, direct))),
        *("--include", "iacc,curvature", "--format", "csv"),
    )
    found = pd.read_csv(io.StringIO(out))
    assert found["file"].nunique() == 1
    strength = 10 * np.log10(np.sum(truth**2) / 0.25)
    assert mean_of(found, "G", 2000, 4000) == pytest.approx(strength, abs=1)
    assert mean_of(found, "T30", 2000, 4000) == pytest.approx(0.3, rel=0.1)
    assert mean_of(found, "IACC_early", 2000) > 0.99
    assert abs(mean_of(found, "curvature", 4000)) < 10


def test_the_manual_shows_what_analyze_prints(tmp_path, monkeypatch):
    manual = (
        Path(__file__).parents[1] / "docs" / "command_line.rst"
    ).read_text("utf-8")
    blocks = re.findall(r"code-block:: \w+\n\n((?:   .*\n|\n)+)", manual)
    blocks = [textwrap.dedent(block).strip() for block in blocks]
    monkeypatch.chdir(tmp_path)
    exec(next(block for block in blocks if "write_audio" in block), {})
    sessions = [
        x.splitlines()
        for x in blocks
        if x.startswith("$ pyfar-rirflow analyze")
    ]
    assert len(sessions) == 2
    for command, *shown in sessions:
        printed = (
            analyze(*command.split()[3:])[0].replace(os.sep, "/").splitlines()
        )
        assert [x[:9] for x in printed] == [x[:9] for x in shown]
        for ours, theirs in zip(printed, shown, strict=True):
            # Other draws move the values, and those at mid frequencies least.
            if re.match("T20|EDT|C80|Ts", ours):
                mid = [
                    float(x.split()[-1].rstrip("*")) for x in (ours, theirs)
                ]
                assert mid[0] == pytest.approx(mid[1], rel=0.05)
