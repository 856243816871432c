"""Pictures of networks."""

from .api.figures import plot_matrix, plot_network

__all__ = ["plot_matrix", "plot_network"]
