"""A spectrum as an aperiodic part plus peaks, and `find_rhythms`."""
