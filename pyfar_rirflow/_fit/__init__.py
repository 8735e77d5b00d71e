"""Step 2, fit: from observations to the decay and the noise of each band.

A level is the natural logarithm of a variance, so one unit is 4.3 dB. The
result is a distribution of decay models for each channel.

fit.py                  the steps of the fit, in order
decay.py                the decay model and its parameters
settings.py             `Fast`, what the user can set
statistics.py           the table of what rooms and noises are like
levels.py               the data of the fit: the levels of short blocks
prior.py                the prior of the parameters, over frequency
variance_components.py  how much the levels of room and noise fluctuate
likelihood.py           the likelihood of the levels
search.py               the most probable parameters, by Gauss-Newton
echoes.py               whether a sudden sound is an echo or a disturbance
room.py                 which channels are in one room, and their common slopes
slopes.py               one slope or two, judged across bands and channels
laplace.py              the result, and random draws of decay models from it
"""
