"""The sentences of findings and errors, in Python and on the command line."""

import pickle
import re
import string

import pytest

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli.terminal import with_flags
from pyfar_rirflow._findings import messages
from pyfar_rirflow._findings.finding import sentences
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._findings.messages import Message


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_words_for_both_front_ends(kind):
    finding = rf.Finding(kind, (0,), 0.5, 3, (125.0,))
    (said,) = sentences([finding], 1)
    assert said == str(finding)
    assert finding.is_warning or not KINDS[kind].doubts
    if kind != "kept floor":  # which only Python can meet
        assert not re.search(r"[_={]|Fast|posterior", with_flags(said))


def test_a_message_spells_its_terms_but_never_the_users_text():
    name = "{n_samples} n_samples" + string.punctuation
    message = Message("{name}: raise {n_samples}.", name=name)
    assert message == f"{name}: raise n_samples."
    travelled = pickle.loads(pickle.dumps(ValueError(message)))
    assert (
        with_flags(messages.message_of(travelled))
        == f"{name}: raise --length."
    )


def test_findings_of_one_kind_are_said_once():
    findings = [
        rf.Finding("echo", (channel,), second + channel / 100, 0, ())
        for second in range(8, 0, -1)
        for channel in range(2)
    ]
    (said,) = sentences(findings, 2)
    assert said.startswith("There is an echo at 1.00 s.")
    assert said.endswith("2.00 s, 3.00 s, 4.00 s, 5.00 s, 6.00 s and 2 more.")
