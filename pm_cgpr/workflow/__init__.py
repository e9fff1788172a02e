"""From a recording to a fit: priors, the model, inference and the result."""
