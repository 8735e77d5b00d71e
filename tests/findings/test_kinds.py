"""The table of the kinds of findings, and which kind hides which.

Two of these tests search the source of the package for the table's entries.
"""

import re
from pathlib import Path

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli.terminal import TERMS
from pyfar_rirflow._findings import messages
from pyfar_rirflow._findings.finding import of_channel
from pyfar_rirflow._findings.kinds import KINDS

SOURCE = "".join(
    path.read_text("utf-8")
    for path in Path(rf.__file__).parent.rglob("*.py")
    if path.name not in ("kinds.py", "terminal.py", "messages.py")
)


def test_every_kind_is_found_somewhere_and_none_lacks_its_row():
    assert [kind for kind in KINDS if f'"{kind}"' not in SOURCE] == []
    assert set(re.findall(r'Finding\(\s*"([^"]+)"', SOURCE)) <= set(KINDS)


def test_every_term_is_spelled_for_the_command_line_and_is_used():
    assert set(messages._PYTHON_TERMS) <= set(TERMS)
    texts = SOURCE + " ".join(row.advice for row in KINDS.values())
    unused = [
        x for x in TERMS if f"{{{x}}}" not in texts and f'"{x}"' not in texts
    ]
    assert unused == []


def test_a_cause_hides_its_symptoms_but_not_what_was_done():
    kinds = ["echo", "no decay", "missing excitation", "hum"]
    found = of_channel([rf.Finding(kind) for kind in kinds], (2,))
    assert [(x.kind, x.channel) for x in found] == [
        ("missing excitation", (2,)),
        ("hum", (2,)),
    ]
