"""A checked recording, and what its spectrum says."""
