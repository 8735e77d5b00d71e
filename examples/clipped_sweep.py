"""Rescue a sweep recording that overloaded the converter."""

import numpy as np
import pyfar as pf

import pyfar_rirflow as rf

rate = 32000
room = rf.synthetic.room(0.5, sampling_rate=rate, seed=1)
sweep = pf.signals.exponential_sweep_time(
    rate, (20, rate / 2), amplitude=0.5, sampling_rate=rate
)
sound = pf.dsp.convolve(sweep, room).time
sound += np.random.default_rng(2).normal(0, 0.01, sound.shape)
recording = pf.Signal(sound.clip(-1, 1), rate)
print(f"{np.mean(abs(sound) > 1):.0%} of the samples are clipped")

# Least squares does not know that the samples are clipped.
length = room.n_samples
plain = rf.baselines.l2(recording, sweep, n_samples=length)
restored = rf.deconvolve(recording, sweep, n_samples=length, seed=3)
for name, response in [("plain", plain), ("restored", restored)]:
    error = rf.metrics.edc_error(response, room).freq.mean()
    print(f"{name}: the decay curves are off by {error:.1f} dB")

rf.plot.time(plain, restored).figure.savefig("clipped_sweep.png")
