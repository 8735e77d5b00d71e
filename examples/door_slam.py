"""Measure a room with a sweep, during which a door slams."""

import textwrap
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf

import pyfar_rirflow as rf

rate = 32000
rng = np.random.default_rng(1)
room = rf.synthetic.room(0.7, sampling_rate=rate, seed=rng)
sweep = pf.signals.exponential_sweep_time(
    2 * rate, (20, rate / 2), sampling_rate=rate
)
recording = pf.dsp.convolve(sweep, room)
recording.time += rng.normal(0, 0.01, recording.n_samples)

# The door is a short thud, heard through the same room from another place.
thud = rng.normal(0, 10, 640) * np.exp(-np.arange(640) / 160)
path = rf.synthetic.room(0.7, sampling_rate=rate, seed=rng)
door = pf.dsp.convolve(pf.Signal(thud, rate), path)
start = round(1.5 * rate)
recording.time[:, start : start + door.n_samples] += door.time

plain = rf.baselines.l2(recording, sweep, n_samples=room.n_samples)
# The findings are printed, so their warning is not needed.
with warnings.catch_warnings(action="ignore", category=rf.RestorationWarning):
    posterior = rf.posterior_deconvolve(
        recording, sweep, n_samples=room.n_samples
    )
for finding in posterior.findings:
    print(textwrap.fill(str(finding)))
restored = posterior.sample(1, seed=2)[0]
for name, response in [("plain", plain), ("restored", restored)]:
    error = rf.metrics.edc_error(response, room).freq.mean()
    print(f"{name}: the decay curves are off by {error:.1f} dB")

axes = rf.plot.spectrograms(plain, restored)
axes[0].set_title("Least squares")
axes[1].set_title("deconvolve")
plt.savefig("door_slam.png")
