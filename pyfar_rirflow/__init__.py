"""Restore measured room impulse responses with pyfar and pyrato."""

__version__ = "0.1.0"
