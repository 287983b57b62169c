"""ADMM, regularisers, and the multiscale tests with their bounds."""
