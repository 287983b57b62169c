"""Measures of resolution: FRC, decorrelation and power spectra."""
