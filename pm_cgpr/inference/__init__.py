"""From a model to draws of its hyperparameters, and to its marginal likelihood."""
