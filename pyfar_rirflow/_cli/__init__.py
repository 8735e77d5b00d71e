"""The command ``pyfar-rirflow``."""

from pyfar_rirflow._cli.run import main

__all__ = ["main"]
