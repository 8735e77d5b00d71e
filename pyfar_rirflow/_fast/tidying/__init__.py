"""What is located and taken out before the fit."""
