"""The shared sites of the NumPyro functions, and the samplers that run on any of them."""
