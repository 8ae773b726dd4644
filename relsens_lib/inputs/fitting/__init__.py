"""Fitting a marginal distribution or a dependence to measurements, and checking the measurements and the fit."""
