"""The mode of a NumPyro model that the user wrote."""
