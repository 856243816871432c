"""Pictures of networks."""

from .api.network_figures import plot_matrix, plot_network

__all__ = ["plot_matrix", "plot_network"]
