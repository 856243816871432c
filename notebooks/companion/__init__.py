"""What the notebooks share, and the tools that turn them into figures."""

# Notebooks with this prefix fit real recordings, which may have to be downloaded.
MEASURED = "measured_"
# These teach the method and the package. They make no figure for the gallery.
GUIDES = ("the_method", "start_here", "experiments", "finding_equations", "your_data")
