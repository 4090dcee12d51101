"""Extra blocks of parameters, which take turns with any mode finder or sampler."""
