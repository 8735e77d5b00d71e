"""Run a function on many signals or files, on any joblib backend.

api.py
    The public function ``batch``.
loop.py
    The one loop over files, the loop over a file's signals, and their seeds.
paths.py
    Which files the inputs name, and where their results go.
order.py
    The order in which people count files.
checksums.py
    Tells whether a file or a setting is what it was.
receipts.py
    Proves that an output comes from an interrupted run.
outcome.py
    Runs one task, and catches its error and its warnings.
workers.py
    Hands tasks to joblib's workers, and survives a worker's crash.
dask_cluster.py
    Hands tasks to a Dask cluster.
"""
