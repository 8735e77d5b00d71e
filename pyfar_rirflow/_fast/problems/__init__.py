"""One module per inverse problem; each brings it to a ``Room``."""
