"""What the notebooks share, and the tools that turn them into figures."""
