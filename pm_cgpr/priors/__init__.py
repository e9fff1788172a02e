"""What families build their models from: settings, priors, pooling, rhythms, the background."""
