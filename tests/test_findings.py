"""The table of findings, its words, and how it reaches the numbers."""

import pickle
import re
import string
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import RATE, burst, gaussian, noisy, record, room, signal, sweep

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli.terminal import TERMS, with_flags
from pyfar_rirflow._findings import messages
from pyfar_rirflow._findings.finding import of_channel, sentences
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._findings.messages import Message

SOURCE = "".join(
    path.read_text("utf-8")
    for path in Path(rf.__file__).parent.rglob("*.py")
    if path.name not in ("kinds.py", "terminal.py", "messages.py")
)
quietly = pytest.mark.filterwarnings(
    "ignore::pyfar_rirflow.RestorationWarning"
)


def table_of(posterior, **options):
    return posterior.parameters(n_draws=3, seed=0, **options)


def column(table, name, parameter, frequencies=(500, 1000, 2000, 4000)):
    rows = table["parameter"] == parameter
    return table[name][rows & np.isin(table["frequency"], frequencies)]


def test_every_kind_is_found_somewhere_and_none_lacks_its_row():
    assert [kind for kind in KINDS if f'"{kind}"' not in SOURCE] == []
    assert set(re.findall(r'Finding\(\s*"([^"]+)"', SOURCE)) <= set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_words_for_both_front_ends(kind):
    finding = rf.Finding(kind, (0,), 0.5, 3, (125.0,))
    (said,) = sentences([finding], 1)
    assert said == str(finding)
    assert finding.is_warning or not KINDS[kind].doubts
    if kind != "kept floor":  # which only Python can meet
        assert not re.search(r"[_={]|Fast|posterior", with_flags(said))


def test_every_term_is_spelled_for_the_command_line_and_is_used():
    assert set(messages._PYTHON_TERMS) <= set(TERMS)
    texts = SOURCE + " ".join(row.advice for row in KINDS.values())
    unused = [
        x for x in TERMS if f"{{{x}}}" not in texts and f'"{x}"' not in texts
    ]
    assert unused == []


def test_a_message_spells_its_terms_but_never_the_users_text():
    name = "{n_samples} n_samples" + string.punctuation
    message = Message("{name}: raise {n_samples}.", name=name)
    assert message == f"{name}: raise n_samples."
    travelled = pickle.loads(pickle.dumps(ValueError(message)))
    assert (
        with_flags(messages.message_of(travelled))
        == f"{name}: raise --length."
    )


def test_a_cause_hides_its_symptoms_but_not_what_was_done():
    kinds = ["echo", "no decay", "missing excitation", "hum"]
    found = of_channel([rf.Finding(kind) for kind in kinds], (2,))
    assert [(x.kind, x.channel) for x in found] == [
        ("missing excitation", (2,)),
        ("hum", (2,)),
    ]


@quietly
def test_clipping_puts_the_early_parameters_of_its_channel_in_doubt():
    clean = noisy(room(), 1e-4)
    table = table_of(rf.posterior(signal([clean, clean.clip(-0.1, 0.1)])))
    for name, status, cause in (
        ("C50", "doubtful", "clipping"),
        ("EDT", "doubtful", "clipping"),
        ("T30", "measured", ""),
    ):
        assert list(column(table, "status", name)) == 4 * ["measured"] + 4 * [
            status
        ]
        assert list(column(table, "cause", name)) == 4 * [""] + 4 * [cause]
        assert np.isfinite(column(table, "median", name)).all()
    ax = rf.plot.parameters(table, "C50", ax=plt.figure().gca())
    plt.close(ax.figure)
    assert "doubtful" in [text.get_text() for text in ax.get_legend().texts]
    assert "x" in [line.get_marker() for line in ax.lines]


@quietly
@pytest.mark.parametrize("num_fractions", [1, 3])
def test_the_octaves_that_a_warning_names_are_the_doubtful_ones(num_fractions):
    recording = record(sweep(2), room(), 60)
    recording += burst(recording.size, 23500, 0.4, 3 * recording.std())
    posterior = rf.posterior_deconvolve(signal(recording), signal(sweep(2)))
    named = {
        f for x in posterior.findings if x.is_warning for f in x.frequencies
    }
    assert 0 < len(named) < 6
    table = table_of(posterior, num_fractions=num_fractions)
    rows = (table["parameter"] == "C80") & np.isfinite(table["median"])
    octaves = 1000 * 2 ** np.log2(table["frequency"][rows] / 1000).round()
    assert list(table["status"][rows] == "doubtful") == [
        x in named for x in octaves
    ]


@pytest.mark.parametrize(
    ("amplitude", "matters"), [(3e-3, True), (1e-5, False)]
)
def test_a_negligible_finding_is_in_the_findings_alone(amplitude, matters):
    hum = amplitude * np.sin(2 * np.pi * 200 * np.arange(2 * RATE) / RATE)
    measured = signal(noisy(room(0.5, 2), 1e-5) + hum)
    (finding,) = rf.posterior(measured).findings
    assert (finding.kind, finding.is_negligible) == ("hum", not matters)
    assert ("hum" in rf.denoise(measured).comment) == matters


def test_faint_hum_matters_in_an_octave_that_is_faint_too():
    thin = np.diff(room(0.5, 2), 2)
    hum = 1e-5 * np.sin(2 * np.pi * 60 * np.arange(thin.size) / RATE)
    (finding,) = rf.posterior(signal(noisy(thin, 1e-6) + hum)).findings
    assert not finding.is_negligible


@quietly
@pytest.mark.parametrize(
    "samples",
    [
        gaussian(RATE, 1),
        np.zeros(RATE),
        record(sweep(), room()),
        noisy(np.concatenate([room(), room(seed=2)])),
    ],
    ids=["hiss", "silence", "sweep", "claps"],
)
def test_what_is_left_alone_says_so(samples):
    result = rf.denoise(signal(samples))
    np.testing.assert_array_equal(result.time[0], samples)
    assert "left unchanged" in result.comment
    assert "synthetic" not in result.comment
    assert "measured" not in table_of(rf.posterior(result))["status"]


def test_nothing_is_called_declipped_that_was_not_clipped():
    recording = signal(record(sweep(), room()))
    assert (
        "clip" not in rf.deconvolve_clipped(recording, signal(sweep())).comment
    )


@pytest.mark.parametrize("offset", [0, 1e-3])
def test_the_noise_of_a_reference_is_no_part_of_its_energy(offset):
    click = np.pad([0.06], (500, 3 * RATE))
    posterior = rf.posterior(signal(noisy(room(), 1e-4)))
    clean, found = (
        column(table_of(posterior, reference=signal(x)), "median", "G")
        for x in (click, noisy(click, 0.06 * 10 ** (-50 / 20)) + offset)
    )
    assert_allclose(found, clean, atol=0.3)


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (noisy(np.pad([0.06], (500, RATE)), 2e-3), "noisy reference"),
        (noisy(room(0.1, 0.5), 1e-5).clip(-0.05, 0.05), "faulty reference"),
    ],
)
def test_a_bad_reference_puts_only_the_strength_in_doubt(reference, cause):
    posterior = rf.posterior(signal(noisy(room(), 1e-4)))
    with pytest.warns(rf.RestorationWarning, match="reference of G"):
        table = table_of(posterior, reference=signal(reference))
    assert set(column(table, "cause", "G")) == {cause}
    assert set(table["parameter"][table["status"] == "doubtful"]) == {"G"}


def test_block_energies_give_the_intervals_of_the_waveforms():
    posterior = rf.posterior(signal(noisy(room(), 5e-3)))

    def of_waveform(draw):
        with warnings.catch_warnings(action="ignore"):
            bare = rf.posterior(signal(draw.time), noise=0)
        table = bare.parameters(n_draws=2, seed=0)
        return [column(table, "median", name) for name in ("T30", "C80")]

    expected = posterior.interval(of_waveform, n_draws=20, seed=1)
    table = posterior.parameters(n_draws=20, seed=1)
    for name, limits in expected._asdict().items():
        assert_allclose(column(table, name, "T30"), limits[0], rtol=0.02)
        assert_allclose(column(table, name, "C80"), limits[1], atol=0.05)
