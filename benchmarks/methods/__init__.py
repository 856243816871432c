"""One method a module. `prepare(problem, **settings)` builds it, and returns the call to time."""
