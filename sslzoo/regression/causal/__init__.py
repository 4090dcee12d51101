"""A treatment effect among many confounders."""
