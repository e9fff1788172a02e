"""A steady rhythm whose frequency or amplitude swings regularly, so that it has sidebands."""
