"""Restore a folder of measurements on two cores."""

from pathlib import Path

import pyfar as pf

import pyfar_rirflow as rf

rooms = {"office": 0.4, "classroom": 0.7, "hall": 1.2}
Path("batch/measured").mkdir(parents=True, exist_ok=True)
for name, seconds in rooms.items():
    room = rf.synthetic.room(seconds, sampling_rate=32000, seed=1)
    noisy = rf.synthetic.add_noise(room * 0.5, snr=30, seed=2)
    pf.io.write_audio(noisy, f"batch/measured/{name}.wav")

# Run again, the call keeps what exists and finishes the rest.
written = rf.batch(
    rf.denoise, "batch/measured", "batch/restored", seed=3, n_jobs=2
)
for path in written:
    print(path)
