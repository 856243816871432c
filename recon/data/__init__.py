"""Files, recordings and graphs, as checked arrays."""
