"""The PyMC model behind `fit`, from its settings and priors."""
