"""What both methods share. Takes arrays, knows no ``Signal``."""
