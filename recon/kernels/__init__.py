"""Numba loops over plain arrays. They know no model: its functions arrive as addresses.

A long kernel does a bounded amount of work and returns how far it got, so that Python can show
progress, notice Ctrl-C and call it again.
"""
