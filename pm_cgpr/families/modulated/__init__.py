"""A rhythm whose frequency or amplitude follows a path of its own, in one recording."""
