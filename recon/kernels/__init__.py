"""Numba loops over plain arrays. They know no model, and reach its functions through `interface`.

The filter and the flow, where the time goes, are compiled around each model's functions. The others
are compiled once and call them by address.

A long kernel does a bounded amount of work and returns how far it got, so that Python can show
progress, notice Ctrl-C and call it again.
"""
