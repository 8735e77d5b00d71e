"""The outer layer: from ``Signal`` to checked arrays, and back."""
