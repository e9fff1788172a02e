"""`fit_many`: channels on processes, an executor or Dask."""
