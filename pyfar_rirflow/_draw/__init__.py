"""Step 3, draw: from observations and their fit to restored responses.

What stands above the noise is kept, and what is buried is drawn at random
with the fitted variance.

posterior.py    the posterior of a group of channels, and its draws
variances.py    the variance of response and noise in each coefficient
wiener.py       the formulas of a draw
room.py         the joint draw of the channels of one room
coherence.py    their correlation, for each slope
shrinkage.py    what is kept of a measured correlation matrix
assessment.py   the findings of the fit, such as an uncertain decay
late_sounds.py  echoes, disturbances, and sounds that may be either
"""
