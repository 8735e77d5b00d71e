"""The command ``pyfar-rirflow``."""

from pyfar_rirflow._app.cli.run import main

__all__ = ["main"]
