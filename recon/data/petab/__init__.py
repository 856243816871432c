"""From a PEtab problem and its SBML to a Model and its runs. This needs the `petab` extra."""
