"""The CPU back end: serial numba kernels on a thread pool."""
