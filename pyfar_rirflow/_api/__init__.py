"""The public functions: from a ``pyfar.Signal`` to arrays, and back.

- ``restore``: `denoise`, `inpaint` and the three deconvolutions.
- ``problem``: their checked input.
- ``steps``: observe, fit and draw. The default method begins here.
- ``sets``: those steps for separate signals that are one set.
- ``padding``: how a short response joins a set of longer ones.
- ``paper``: the way to the paper's method.
- ``posteriors``: `posterior`, its siblings, and `parameters`.
- ``posterior``: the class `Posterior`.
- ``takes``: `split` and `combine`.
- ``finish``: `finish`, the last step before a convolver.
- ``arguments``: the options that several functions take.
- ``registration``: ``pyfar.dsp.rirflow``.
"""
