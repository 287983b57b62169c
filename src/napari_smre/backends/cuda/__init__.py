"""The back end for NVIDIA GPUs. It is compiled and emulated in tests, and has not run on a GPU."""
