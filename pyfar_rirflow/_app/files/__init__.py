"""Files: signals in, and the same kind of file with new signals out."""
