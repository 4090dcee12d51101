"""The steps that the Gibbs samplers of regressions share."""
