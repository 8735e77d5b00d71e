"""T30 and C80 of a noisy response with pyrato, before and after."""

import pyfar as pf
import pyrato as ra

import pyfar_rirflow as rf


def t30_and_c80(response):
    """Evaluate the octaves from 250 Hz to 4 kHz, from the direct sound on."""
    bands = pf.dsp.filter.fractional_octave_bands(
        response, 1, frequency_range=(250, 4000)
    ).flatten()
    start = round(0.005 * response.sampling_rate)  # of a synthetic room
    bands = pf.Signal(bands.time[:, start:], response.sampling_rate)
    energy = ra.edc.schroeder_integration(bands)
    decay = pf.TimeData(energy.time / energy.time[:, :1], energy.times)
    return (
        ra.parameters.reverberation_time_linear_regression(decay, "T30"),
        ra.parameters.clarity(decay, 80).ravel(),
    )


room = rf.synthetic.room(seed=1)
measured = rf.synthetic.add_noise(room, snr=25, seed=2)
true, noisy = t30_and_c80(room), t30_and_c80(measured)

# The same analysis on many restorations gives a median and a 90 % interval.
posterior = rf.posterior(measured)
restored = posterior.interval(t30_and_c80, n_draws=30, seed=3)

for row, name in enumerate(["T30 in s", "C80 in dB"]):
    table = rf.Table(
        octave=[250, 500, 1000, 2000, 4000],
        true=true[row].round(2),
        noisy=noisy[row].round(2),
        restored=restored.median[row].round(2),
        lower=restored.lower[row].round(2),
        upper=restored.upper[row].round(2),
    )
    print(f"{name}\n{table}\n")

# The usual parameters are built in.
parameters = posterior.parameters(n_draws=30, seed=3)
parameters.to_csv("room_parameters.csv")
rf.plot.parameters(parameters, "T30").figure.savefig("room_parameters.png")
