"""Room acoustic parameters after ISO 3382, from the draws of a posterior.

Two sets of bands meet here. The *model's bands* are those in which the decay
was fitted. The parameters are given in the *filter bands*, which are octaves
or third octaves.

The files, in reading order:

- ``evaluate.py``: the way from the draws to the table. Start here.
- ``definitions.py``: the list of parameters, and what each one needs.
- ``filters.py``: the band filters, and one response in their bands.
- ``draws.py``: the band energies of many draws, without their waveforms.
- ``formulas.py``: T30, C80, STI and the rest, from those energies.
- ``reference.py``: the free-field energy, to which the strength G refers.
- ``corrections.py``: the gains and delays that a file keeps apart.
- ``ambisonic.py``: JLF of a first-order sound field.
- ``interval.py``: the median and the credible interval of the draws.
- ``calibration.py``: what real rooms add to that interval.
- ``status.py``: whether a value is measured, extrapolated or doubtful.
- ``table.py``: the public ``Table``, and its CSV form.
- ``rows.py``: the checked rows of the tables that are to be averaged.
- ``uncertainty.py``: the standard uncertainty of T20 and T30.
- ``positions.py``: the mean over positions, and the single numbers.
- ``curves.py``: the energy decay curves of the draws.
"""
