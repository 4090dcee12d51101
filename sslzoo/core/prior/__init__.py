"""The scalar spike-and-slab prior, its slab, and the priors above it."""
