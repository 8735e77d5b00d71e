"""Signal processing that several parts share. It knows nothing of rooms.

- ``types``: type aliases.
- ``basis``: the orthonormal bands on which the three steps work.
- ``octaves``: nominal frequencies, and octave filters.
- ``onset``: where a response begins.
- ``spans``: runs of samples, and gaps.
- ``clipping``: the levels at which a recording is clipped.
- ``delay``: finding and applying delays.
- ``stft``: short-time spectra.
- ``lundeby``: the guard around pyrato's intersection time.
- ``resampling``: a change of the sampling rate.
"""
