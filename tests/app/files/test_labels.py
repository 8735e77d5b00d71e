"""Gaps from the label files of Audacity and from spreadsheets."""

import pytest

from pyfar_rirflow._app.files.labels import read_gaps
from pyfar_rirflow._findings.messages import RestorationWarning

LABELS = "0.100000\t0.125000\tTür 1\n1.500000\t2.000000\t\n"
GAPS = [(0.1, 0.125), (1.5, 2.0)]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "labels.txt").write_bytes(text.encode(encoding))
    return read_gaps(tmp_path / "labels.txt")


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert read(tmp_path, LABELS.replace("\n", end), encoding) == GAPS


@pytest.mark.parametrize(
    "text",
    [
        LABELS.replace(".", ","),
        LABELS.replace("\t", "  "),
        LABELS.replace("\t", ","),
        LABELS.replace(".", ",").replace("\t", ";") + ";;\n",
        LABELS.replace("1\n", "1\n\\\t100.000000\t-1.000000\n"),
        LABELS.replace("Tür", "3.0\t4.0 \x85\u2028"),
        "\n# take 2\nStart (s)\tEnd (s)\tLabel\n" + LABELS,
        '"0.1"\t"1.25E-1"\t"a"\n1.5\t2',
    ],
)
def test_spellings(tmp_path, text):
    assert read(tmp_path, text) == GAPS


def test_point_labels_are_passed_over_with_a_warning(tmp_path):
    with pytest.warns(RestorationWarning, match=r"ignored \(line 3\)"):
        assert read(tmp_path, LABELS + "3.0\t3.0\tclick\n") == GAPS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no label that marks a region"),
        ("1.0\t1.0\tclick", "no label that marks a region"),
        (LABELS + "0,1,0,2", "Line 3 is not a label"),
        ("0:01.5\t0:02.0", "Line 1 is not a label"),
        ("0.5\t\t2", "Line 1 is not a label"),
        ("0.5\tnan", "Line 1 is not a label"),
        ("#DIV/0!\t0.2\n" + LABELS, "Line 1 is not a label"),
        ("start\tduration\n0.1\t0.2", "Line 1 is not a label"),
        ("2.0\t1.0", "from 2 to 1 s"),
        ("-1.0\t1.0", "from -1 to 1 s"),
    ],
)
def test_unclear_files_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
