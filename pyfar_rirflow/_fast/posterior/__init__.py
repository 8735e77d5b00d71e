"""Draws and summaries of a fitted room."""
