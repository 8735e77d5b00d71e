"""The default method: exact draws under a fitted decay prior."""
