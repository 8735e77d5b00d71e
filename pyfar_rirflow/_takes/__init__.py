"""Find the takes in a recording, and average their responses.

A take is one repetition of a measurement: one clap, or one playback of the
excitation.

pieces.py       Where a take lies, and the blocks in which it is searched for.
claps.py        Find claps, balloons and shots.
playbacks.py    Find the playbacks of a known excitation.
average.py      Align the takes, test that they agree, and average them.
"""
