"""SOFI of one movie, with SMRE before or after."""
