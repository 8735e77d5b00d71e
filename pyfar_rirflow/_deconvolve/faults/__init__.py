"""Find and correct the faults of a recorder, by model selection.

The files, in reading order:

    selection.py     the model, and the greedy choice among corrections
    cost.py          a correction, and the Whittle cost on which it competes
    dropouts.py      runs of constant samples
    breaks.py        samples that their neighbours do not predict
    clicks.py        clicks, stale buffers, and the fades of a dropout
    lost_samples.py  lost, inserted or repeated samples
    gain.py          gain steps and automatic gain
    saturation.py    a memoryless nonlinearity
    tones.py         hum and other tones

A new kind of fault is a file with a function ``candidates``, which is listed
in ``selection.py``.
"""
