"""The decay and the floor of each band, from block energies."""
