"""A sampler for the SSL sites of any NumPyro model, which needs only the model's gradient."""
