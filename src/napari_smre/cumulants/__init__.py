"""Temporal cumulants of a movie: the arithmetic of SOFI."""
