"""What a fit gives: draws, bands, tables, warnings, figures and its file."""
