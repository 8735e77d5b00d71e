"""Many signals or files at once, on any joblib backend."""

from pyfar_rirflow._app.batch.api import batch

__all__ = ["batch"]
