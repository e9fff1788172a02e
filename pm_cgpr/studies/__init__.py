"""Studies in two stages: a filter for each subject, and then a model of the population."""
