"""Only for pickles of earlier releases, which name the two modules in `results`."""
