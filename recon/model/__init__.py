"""Equations: from the user's text to SymPy, and from there to generated functions."""

from .model import Model

__all__ = ["Model"]
