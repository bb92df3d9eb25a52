"""The numba kernels: compiled once, cached on disk, and the same for every model."""
