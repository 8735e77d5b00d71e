"""What can be found in a measurement, and how users are told of it.

- ``kinds``: the table with a row for each kind of finding.
- ``finding``: one finding, and its sentences.
- ``messages``: errors and warnings that Python and the command line share.
"""
