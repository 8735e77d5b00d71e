"""The command ``pyfar-rirflow``.

run.py
    ``main``: parses the arguments, runs a command, and sets the exit status.
analyze.py
    The command ``analyze``.
analyze_flags.py
    Its flags.
analyze_set.py
    What a worker does with a set of files for that command.
ambisonic.py
    G and JLF of an ambisonic file, and what is in doubt about its levels.
result_store.py
    The results that it keeps beside a manifest, for a second run.
restore.py
    The commands ``denoise``, ``deconvolve``, ``inpaint`` and ``finish``.
restore_set.py
    What a worker does with a set of files for those commands.
existing.py
    What those commands do about the outputs that exist already.
sets.py
    Which files are one set, by ``--together`` and ``--pairs``.
set_work.py
    A worker's steps on a set, in which each file keeps its own outcome.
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
manifest_file.py
    The manifest's columns, and how it is read and written.
places.py
    Where the manifest's paths lead, from any working directory.
jobs.py
    ``--jobs`` and ``--scheduler``, which say where the work runs.
terminal.py
    What the user is told on standard error.
"""

from pyfar_rirflow._app.cli.run import main

__all__ = ["main"]
