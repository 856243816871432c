"""The names under which sweeps know recon's own classes and functions. Never edit a row.

Checkpoints and seeds of released versions rest on digests of recon's source as it then stood.
"""

# By qualified name: the digest in a key, and the module that a pickle names.
RELEASED = {
    "BlowUpError": ("767a1f43c17f650b", "recon.problem.free_run"),
    "ConvergenceWarning": ("64ba3871a5c9e968", "recon.api.result"),
    "Finding": ("41b75b7e3fb0f636", "recon.inference.findings"),
    "Fit": ("8147ed5ca429db57", "recon.api.result"),
    "Fit.graph": ("526ff9987570ef47", "recon.api.result"),
    "Fit.intervals": ("a96476e36c08aa36", "recon.api.result"),
    "Fit.plot": ("26f50d36c8ba04ce", "recon.api.result"),
    "Fit.plot_coupling": ("dce6d9e8c7293c9d", "recon.api.result"),
    "Fit.plot_intervals": ("af1cb451bc98492f", "recon.api.result"),
    "Fit.predict": ("82580421a4db87d0", "recon.api.result"),
    "Fit.save": ("461945752ab8f296", "recon.api.result"),
    "Fit.table": ("411fb8b74bf91f49", "recon.api.result"),
    "ForgettingFilter": ("42dc9b8e0492fa8f", "recon.methods.stream"),
    "GradientFlow": ("0bcaf0845f59c03d", "recon.methods.flow.method"),
    "Model": ("6c8b898df7f614b1", "recon.model.model"),
    "Model.replace": ("ce044d7ac00b6498", "recon.model.model"),
    "Noise": ("b26c4196fa50c98d", "recon.problem.noise"),
    "Normal": ("9eeccd501356fe1c", "recon.problem.families"),
    "PetabProblem": ("1b2db1d3594054c3", "recon.api.petab"),
    "PetabProblem.fit": ("b3f0ce67ff937cbf", "recon.api.petab"),
    "PetabProblem.log_likelihood": ("700842b93d206762", "recon.api.petab"),
    "PetabProblem.simulate": ("08d43562827c7aa1", "recon.api.petab"),
    "StreamedFlow": ("7970ff110b0c8555", "recon.methods.flow.online"),
    "Tracker": ("b96f248b893815c9", "recon.api.tracker"),
    "Tracker.save": ("96a722f8d2bf1385", "recon.api.tracker"),
    "Tracker.update": ("81e3009398df340a", "recon.api.tracker"),
    "accuracy": ("adede812f7bcff73", "recon.api.scores"),
    "correlation_dimension": ("b4f3e9b43efd984c", "recon.api.dynamics"),
    "discover": ("c3cdee526a960c90", "recon.api.discovery"),
    "double_pendulum": ("89ddfe710bba5238", "recon.datasets"),
    "fit": ("632ef1871a3c8efd", "recon.api.fitting"),
    "fitzhugh_nagumo": ("49b31ae5fc179eb0", "recon.systems"),
    "gene_regulation": ("666e281ace2c3b9c", "recon.systems"),
    "herg": ("5d2f8fbef71aadab", "recon.datasets"),
    "kuramoto": ("c3f1e6b40ab4aa8a", "recon.systems"),
    "load": ("0037f8da7ba94309", "recon.api.loading"),
    "lorenz": ("a713864daac9499d", "recon.systems"),
    "lorenz_network": ("6e0dcc17d85622dc", "recon.systems"),
    "lyapunov_exponent": ("363b56442bc4f76c", "recon.api.dynamics"),
    "lynx_hare": ("d759807b8ec45353", "recon.datasets"),
    "match_hidden": ("3e0381ca6b43d66e", "recon.api.scores"),
    "order_parameter": ("8c58ce36e1af7dea", "recon.api.dynamics"),
    "paper_accuracy": ("eac75a360d7ab468", "recon.api.scores"),
    "pendulum": ("1f5614d76624a5e8", "recon.datasets"),
    "plot_matrix": ("425fabf20637a377", "recon.api.network_figures"),
    "plot_network": ("4e91d5e0beedb748", "recon.api.network_figures"),
    "precision_recall": ("fb5624938bd5c2de", "recon.api.scores"),
    "read": ("93914b573e5cfafe", "recon.data.reading"),
    "read_petab": ("db4d8faaa4d03200", "recon.api.petab"),
    "simulate": ("43afd121f537fe30", "recon.api.simulation"),
    "sweep": ("0c8f2963ec092f18", "recon.api.sweeps"),
    "tclab": ("8808543985e33896", "recon.datasets"),
}

# Members that those classes have gained, which no key holds.
LATER_MEMBERS = {"Fit": ("route", "_optimum", "_checks")}

# The digests in checkpoints of format 1, of the functions whose results a sweep can gather.
FORMAT_1 = {
    "accuracy": "fb5fc7db562553d2",
    "correlation_dimension": "18f3b440a621df8b",
    "double_pendulum": "af4fbdf20a3b7fdc",
    "herg": "0ea4bfe436335384",
    "lyapunov_exponent": "2c00b616199ceb4c",
    "order_parameter": "5e57c1b92433035a",
    "paper_accuracy": "52ad0a35ed7b90d5",
    "pendulum": "3afebc0485fb1465",
    "precision_recall": "184d9fe402c36773",
    "simulate": "522f3dd70d23d79c",
    "tclab": "6d43d5d25659cd0d",
}
