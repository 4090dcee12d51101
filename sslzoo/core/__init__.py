"""What every model stands on: the estimator base, the scalar prior, the ladder and sampling."""
