"""What a fit gives: draws, bands, tables, doubts, figures and its file."""
