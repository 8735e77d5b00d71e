"""The orthonormal split into bands."""
