"""What the three steps have found, in the form that users get.

- ``result``: the internal result, which signals, tables and plots come from.
- ``summary``: the fitted decays in seconds and dB, with the findings.
- ``delay``: from the excerpt of a recording back to its own time.
- ``note``: the comment of a restored signal, which a later analysis reads.
"""
