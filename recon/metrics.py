"""Measures of dynamics and of a reconstruction's quality."""

from .api.dynamics import correlation_dimension, lyapunov_exponent, order_parameter
from .api.scores import accuracy, match_hidden, paper_accuracy, precision_recall

__all__ = [
    "accuracy",
    "correlation_dimension",
    "lyapunov_exponent",
    "match_hidden",
    "order_parameter",
    "paper_accuracy",
    "precision_recall",
]
