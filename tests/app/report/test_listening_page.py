"""The page with sounds that ``--report`` of a restoring command writes."""

import base64
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
import pytest
import soundfile
from browser import browse, needs_browser
from folders import save
from rooms import RATE, burst, level, noisy, record, room, signal, sweep

from pyfar_rirflow._app.cli import main
from pyfar_rirflow._app.report import listening


@pytest.fixture(autouse=True)
def _input_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    save("in/hall.wav", noisy(room(0.2, 0.6), 3e-3))


def embedded(text, kind):
    found = re.findall(rf'data:{kind}/\w+;base64,([^"]+)', text)
    return [io.BytesIO(base64.b64decode(each)) for each in found]


def sounds(text):
    return [soundfile.read(file)[0] for file in embedded(text, "audio")]


def test_the_page_plays_and_shows_each_file_and_names_the_others():
    Path("in/broken&.wav").write_text("no sound")
    save("in/old.wav", room())
    Path("out").mkdir()
    Path("out/old.wav").touch()
    with soundfile.SoundFile("in/hall.wav", "r+") as file:
        file.comment = "<script>seat 4</script>"
    save("click.wav", np.eye(1, 160, 80)[0])
    command = "denoise in -o out --report page.html --dry click.wav --seed 1"
    assert main(command.split()) == 1
    text = Path("page.html").read_text("utf-8")
    assert "1 restored, 0 unchanged, 1 failed; 0 with warnings" in text
    assert "broken&amp;.wav</b> is left out" in text
    assert re.search(r"not shown: in.old\.wav", text)
    assert "&lt;script&gt;seat 4" in text
    assert text.count("<script") == 1  # the player's
    before, after = sounds(text)
    assert level(after[:4000]) == pytest.approx(level(before[:4000]), abs=0.5)
    assert level(after[18000:24000]) < level(before[18000:24000]) - 30
    (image,) = embedded(text, "image")
    assert plt.imread(image, "jpeg").std() > 0


def test_a_deconvolution_plays_its_disturbance_only_before():
    heard = record(sweep(0.5), room(0.2, 0.4), 60)
    save("take.wav", heard + burst(heard.size, 9000, 0.05, heard.std()))
    save("click.wav", np.eye(1, 160, 80)[0])
    slower = pf.dsp.resample(signal(sweep(0.5)), 2 * RATE, "time")
    soundfile.write("sweep.wav", slower.time[0], 2 * RATE, "FLOAT")
    command = "deconvolve take.wav -x sweep.wav -o out --report page.html"
    assert (
        main(
            [
                *command.split(),
                *"--length 0.4s --seed 1 --dry click.wav".split(),
            ]
        )
        == 0
    )
    text = Path("page.html").read_text("utf-8")
    assert "The excitation was resampled" in text
    assert re.search(r"disturbance at 0\.[56]", text)
    before, after = sounds(text)
    assert before.size == after.size == pytest.approx(0.4 * 44100, rel=0.2)
    assert level(after[:2000]) == pytest.approx(level(before[:2000]), abs=0.5)
    assert level(after[6000:12000]) < level(before[6000:12000]) - 15


@pytest.mark.parametrize("formats", [soundfile.available_formats(), {}])
def test_players_are_equally_loud(formats, monkeypatch):
    monkeypatch.setattr(soundfile, "available_formats", lambda: formats)
    pair = signal([room(), room(seed=2)])
    addresses = listening.played_through(
        [pair, pair * 0.1], listening.built_in_sound()
    )
    loud, quiet = sounds('"'.join(addresses))
    assert loud.shape[1] == 2
    assert 0.5 < np.abs(loud).max() < 1
    assert level(loud) - level(quiet) == pytest.approx(0, abs=0.2)


def test_a_noise_floor_does_not_turn_the_sound_down():
    rumble = 0.01 * np.sin(2 * np.pi * 8 * np.arange(3 * RATE) / RATE)
    clean = room(0.2, 3)
    addresses = listening.played_through(
        [signal(noisy(clean, 3e-3) + rumble), signal(clean)], np.ones(1)
    )
    before, after = sounds('"'.join(addresses))
    assert level(after[:3000]) == pytest.approx(level(before[:3000]), abs=0.3)


@pytest.mark.slow
@needs_browser
def test_a_browser_starts_both_sounds_at_once_and_only_fades(tmp_path):
    assert main("denoise in -o out --report page.html".split()) == 0
    Path("probe.html").write_text(
        """<iframe src="page.html"></iframe><script>
        const frame = document.querySelector("iframe"), log = [];
        frame.onload = () => {
          const page = frame.contentWindow, starts = [];
          // Decoding takes real time, which the browser's budget skips.
          page.AudioContext.prototype.decodeAudioData = async () =>
            new page.AudioBuffer({length: 8000, sampleRate: 8000});
          page.AudioBufferSourceNode.prototype.start = (x) => starts.push(x);
          page.AudioParam.prototype.setTargetAtTime = (x) => log.push(x);
          page.document.querySelector("button").click();
          setTimeout(() => {
            page.document.querySelectorAll("input")[1].click();
            document.title = [starts.length, starts[0] == starts[1], log];
          }, 200);
        };</script>"""
    )
    shown = browse(
        tmp_path,
        *("--allow-file-access-from-files", "--virtual-time-budget=2000"),
        *("--dump-dom", Path("probe.html").absolute().as_uri()),
    )
    assert "<title>2,true,0,1</title>" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--report page.pdf", "End it with .html"),
        ("--report old.html", "add --overwrite"),
        ("--dry late.wav", "Add --report"),
        ("--report page.html --dry late.wav", "first 5 s are silent"),
    ],
)
def test_a_bad_report_is_refused_before_any_work(options, message, capsys):
    Path("old.html").write_text("old")
    save("late.wav", np.arange(6 * RATE) // (5 * RATE) * 0.1)
    assert main(f"denoise in -o out {options}".split()) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
    assert Path("old.html").read_text() == "old"
