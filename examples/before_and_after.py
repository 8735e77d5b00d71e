"""Restore a noisy response, and draw it before and after."""

import matplotlib.pyplot as plt
import pyfar as pf

import pyfar_rirflow as rf

room = rf.synthetic.room(duration=1.5, seed=1)
measured = rf.synthetic.add_noise(room, snr=35, seed=2)
restored = rf.denoise(measured, seed=3)

with pf.plot.context():
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.2))
rf.plot.time(measured, restored, ax=axes[0])
rf.plot.spectrograms(measured, restored, ax=axes[1:])
axes[0].set_title("Over time", fontweight="bold")
figure.savefig("before_and_after.png", dpi=90)
