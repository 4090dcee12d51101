"""Regressions with one vector of coefficients.

`fit.fit_regression` joins three parts: a basis (`bases`), a response (`responses`) and a selection
(`selection`). The engines here, `mode` and `gibbs`, serve any smooth likelihood.
"""
