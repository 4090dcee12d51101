"""The Gibbs sampler for precision matrices."""
