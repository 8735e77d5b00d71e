"""Run a function on many signals or files, on any joblib backend.

api.py
    The public function ``batch``.
loop.py
    The one loop over files, the loop over a file's signals, and their seeds.
paths.py
    Which files the inputs name, and where their results go.
outcome.py
    Runs one task, and catches its error and its warnings.
workers.py
    Hands tasks to joblib's workers, and survives a worker's crash.
dask_cluster.py
    Hands tasks to a Dask cluster.
"""
