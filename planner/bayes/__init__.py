"""Priors, and posteriors by conjugate forms, quadrature and NUTS."""
