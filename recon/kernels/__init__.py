"""Numba loops over plain arrays. They know no model, and reach its functions through `interface`.

They call those by address. For long records, the filter is compiled for each small number of
states, and the flow around each model's functions.

A long kernel does a bounded amount of work and returns how far it got, so that Python can show
progress, notice Ctrl-C and call it again.
"""
