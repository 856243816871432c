"""What the notebooks share, and the tools that turn them into figures."""

# Notebooks with this prefix fit real recordings, which may have to be downloaded.
MEASURED = "measured_"
# These teach the method and the package. They make no figure for the gallery.
GUIDES = (
    "the_method",
    "start_here",
    "experiments",
    "ebola_study",
    "finding_equations",
    "your_data",
)
# This one of them fits a real recording too.
STUDY = "ebola_study"
# The paper's own figures, in its order. Only these count among its claims.
PAPER = (
    "fig01_idea",
    "fig02_learning_rate",
    "fig03_decay_rate",
    "fig04_process_noise",
    "table1_noise_bias",
    "fig05_unknown_links",
    "fig06_small_world",
    "fig07_tracking",
    "fig08_neuron_network",
    "fig09_one_neuron",
    "fig10_size_and_degree",
    "fig11_hidden_oscillators",
    "fig12_hidden_share",
    "fig13_hidden_cluster",
    "fig14_cluster_weights",
    "fig15_frequency_spread",
    "fig16_synchrony",
    "figS1_eight_nodes",
    "figS2_recycling",
    "figS3_cost_over_time",
    "figS4_gene_network",
    "figS5_stronger_chaos",
    "figS6_decay_and_chaos",
    "figS7_synchronised_neurons",
)
