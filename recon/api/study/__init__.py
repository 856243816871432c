"""After the fit: each module checks the arguments of one call, and labels its answer."""
