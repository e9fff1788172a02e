"""The kinds of model that `fit` offers: a folder for each, behind `base.Model`."""
