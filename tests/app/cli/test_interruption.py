"""A command that is stopped as a process, with real workers and signals."""

import os
import signal
import subprocess
import sys

import pytest
import soundfile
from folders import contents

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import main

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
ARGUMENTS = ["denoise", "in", "--seed", "1", "--manifest", "m.json", "-o"]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_stopped_batch_is_finished_by_a_rerun(tmp_path, monkeypatch, how):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    room = rf.synthetic.room(0.3, duration=0.5, sampling_rate=8000, seed=1)
    noisy = rf.synthetic.add_noise(room, 35, seed=2)
    for name in "aceg":
        soundfile.write(f"in/{name}.wav", noisy.time.T, 8000, "FLOAT")
    # The message about one file shows progress; the pipe blocks its reader.
    (tmp_path / "in/b.wav").write_text("not audio")
    os.mkfifo("in/d.wav")
    with subprocess.Popen(
        [sys.executable, "-m", "pyfar_rirflow", *ARGUMENTS, "out", "-j", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        first_line = process.stderr.readline()
        if how == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        # This returns only when the workers, who share the pipe, have ended.
        _, rest = process.communicate(timeout=120)
    assert "b.wav: The file is damaged" in first_line
    assert "Traceback" not in rest
    if how == "Ctrl-C":
        assert process.returncode == 130
        assert "Run the same command again" in rest
    os.remove("in/b.wav")
    os.remove("in/d.wav")
    assert main([*ARGUMENTS, "out"]) == 0
    listed = (tmp_path / "m.json").read_text()
    assert listed.count('"outcome": "restored"') == listed.count('"file"') == 4
    assert main([*ARGUMENTS, "at once"]) == 0
    assert (tmp_path / "m.json").read_text().replace(
        "at once", "out"
    ) == listed
    assert contents(tmp_path / "out") == contents(tmp_path / "at once")
