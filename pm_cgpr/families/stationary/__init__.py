"""A rhythm whose centre frequency and scale stay as they are, in one recording or in trials."""
