"""Deconvolution of arrays: plan each channel, solve its images, and say how it went."""
