"""Inpainting: the steps observe and draw for responses with gaps.

Only the missing samples are drawn. All others stay, with their noise floor.

inpaint.py    the two entry points, and the observation around the gaps
posterior.py  draws of the missing samples, given those around them
"""
