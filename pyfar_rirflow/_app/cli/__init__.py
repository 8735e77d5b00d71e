"""The command ``pyfar-rirflow``.

run.py
    ``main``: parses the arguments, runs a command, and sets the exit status.
analyze.py
    The command ``analyze``.
analyze_file.py
    What a worker does with one file for that command.
restore.py
    The commands ``denoise``, ``deconvolve``, ``inpaint`` and ``finish``.
restore_file.py
    What a worker does with one file for those commands.
takes.py
    The commands ``sweep``, ``split`` and ``combine``.
demo.py
    The command ``demo``.
flags.py
    The flags that several commands share, and the readers of their values.
inputs.py
    Turns a signal of an input file into a problem, as the flags say.
finishing.py
    The flags that trim, normalise and convert the results.
previews.py
    ``--plot`` and ``--report``, which show each restoration.
manifest.py
    ``--manifest``, which lists what came of each input.
jobs.py
    ``--jobs`` and ``--scheduler``, which say where the work runs.
terminal.py
    What the user is told on standard error.
"""

from pyfar_rirflow._app.cli.run import main

__all__ = ["main"]
