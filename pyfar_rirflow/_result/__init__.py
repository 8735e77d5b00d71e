"""What the three steps have found, in the form that users get.

- ``result``: the internal result, which signals, tables and plots come from.
- ``summary``: the fitted decays in seconds and dB, with the findings.
- ``axes``: which axes of a signal or of its table are joint.
- ``delay``: from the excerpt of a recording back to its own time.
- ``note``: the comment of a restored signal, which a later analysis reads.
- ``note_content``: the ranges and findings that the comment's note holds.
- ``note_json``: the note as it is stored, and the checks of a stored one.
- ``fingerprint``: how a note recognises the channels that it was written for.
"""
