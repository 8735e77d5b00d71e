"""Restore a binaural response, and play a dry sound through it."""

import numpy as np
import pyfar as pf

import pyfar_rirflow as rf

# Two ears hear nearly the same reverberation at low frequencies only.
rate = 32000
sources = rf.synthetic.room(0.8, sampling_rate=rate, n_channels=3, seed=1)
shared = pf.dsp.filter.butterworth(sources[0], 4, 700, "lowpass")
separate = pf.dsp.filter.butterworth(sources[1:], 4, 700, "highpass")
ears = pf.Signal((shared.time + separate.time) * [[1], [0.5]], rate)
measured = rf.synthetic.add_noise(ears, snr=30, seed=2)

# Channels along the last axis keep their coherence and their levels.
restored = rf.denoise(measured, seed=3)

print("From 0.6 s on: correlation under 400 Hz, and left over right")
responses = {"true": ears, "measured": measured, "restored": restored}
for name, response in responses.items():
    tail = response.time[:, round(0.6 * rate) :]
    bass = pf.dsp.filter.butterworth(pf.Signal(tail, rate), 4, 400).time
    difference = 20 * np.log10(tail[0].std() / tail[1].std())
    print(f"{name}: {np.corrcoef(bass)[0, 1]:.2f}, {difference:.1f} dB")

# A plucked note stands in for an anechoic recording.
clock = np.arange(rate // 4) / rate
partials = np.sin(2 * np.pi * 220 * np.outer(np.arange(1, 30), clock))
dry = pf.Signal(partials.mean(axis=0) * np.exp(-40 * clock), rate)
before, after = (pf.dsp.convolve(dry, x) for x in (measured, restored))
gain = 0.5 / abs(before.time).max()
pf.io.write_audio(before * gain, "note_before.wav", subtype="FLOAT")
pf.io.write_audio(after * gain, "note_after.wav", subtype="FLOAT")
rf.plot.time(before, after).figure.savefig("binaural_auralization.png")
