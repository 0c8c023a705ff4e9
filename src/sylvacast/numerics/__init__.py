"""The Numba wrapper and the arithmetic that kernels share."""
