"""From the recording of a known excitation to a noisy impulse response.

This is the step before observe, fit and draw. Its result is an observation of
each channel, which is then restored like that of any other noisy response.

The files, in reading order:

    deconvolve.py           the pipeline, from the recording to observations
    excerpt.py              the part of a long recording that is deconvolved
    excitation.py           the excitation, its passband and its inverse filter
    recording.py            the channels, with clipped and missing samples
    synchronise.py          a wrong sampling rate, a late start, another sweep
    clock_drift.py          a recorder whose clock runs fast or slow
    clock_search.py         the first guess of that clock, if the start is late
    repetitions.py          several playbacks in one recording
    short_period.py         playbacks that overlap the decay of the one before
    length.py               how long the response is
    deconvolution_setup.py  which lags are fitted, and how they are observed
    recording_fit.py        a channel as the room's sound plus a residual
    sweep.py                that fit for a sweep, by spectral division
    raw_levels.py           the quick look at a sweep: does anything stand out?
    background.py           the noise that the recording really has
    harmonics.py            a loudspeaker that distorts or rattles
    declipping.py           clipped and missing samples of a sweep
    broadband.py            that fit for noise, an MLS or music, by iteration
    faults/                 the faults of the recorder, and their correction
    spectrogram.py          the spectrogram in which disturbances are sought
    sounds.py               a sound in the room, or a part of the response?
    disturbances.py         the mask for doors and voices during a sweep
    unreliable_bands.py     the octaves that have lost too much of the sweep
    sure_room.py            what stands far above the noise, and must stay
    diagnosis.py            why a result is not the response of a room

Some words are used throughout:

    raw IR      the recording after the inverse filter, with all its noise and
                faults. It is circular, so its negative lags lie at the end.
    lag         a sample of an impulse response
    playback    one pass of the excitation through the room
    fault       an error of the recorder, such as a dropout or a gain step
    disturbance an unwanted sound in the room, such as a door
"""
