"""A Gaussian response, on the least-squares engines."""
