"""How the sampler moves on a space: by flat vectors, one drift for each factor."""
