"""The application: files, batches, reports and the command line.

It lies on top of the library, which never imports it. Each folder imports only
from those before it.

files/
    Reads and writes audio, ``.far`` and SOFA files.
batch/
    Runs a function on many signals or files, in parallel.
report/
    Writes room parameters and restored files as pages, workbooks and text.
cli/
    The command ``pyfar-rirflow``.
"""
