"""From the recording of a known excitation to an observation of the room.

``mending.py`` states the model and its cost. ``deconvolution.py`` takes the
steps in their order.
"""
