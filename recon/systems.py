"""The paper's systems as ordinary models, with its starting guesses."""

from .model import Model

__all__ = ["fitzhugh_nagumo", "gene_regulation", "kuramoto", "lorenz", "lorenz_network"]


def lorenz() -> Model:
    """The Lorenz system in x, y and z, starting from a = r = b = 1."""
    return Model(
        {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, {"a": 1, "r": 1, "b": 1}
    )


def lorenz_network() -> Model:
    """Lorenz systems coupled through y."""
    return lorenz().replace(coupling={"y": "y_j - y"})


def fitzhugh_nagumo() -> Model:
    """FitzHugh-Nagumo neurons in v and w, with parameters a, b and c, coupled through v.

    The paper prints `b` for `b*v`, a misprint.
    """
    return Model(
        {"v": "v - v^3 - w", "w": "a + b*v + c*w"},
        {"a": 0, "b": 0, "c": 0},
        coupling={"v": "-(v_j - v)"},
    )


def kuramoto() -> Model:
    """Phases `theta` with frequencies `omega`. A link's weight is the paper's K a_ij / N."""
    coupling = {"theta": "sin(theta_j - theta)"}
    return Model({"theta": "omega"}, {"omega": 1}, coupling=coupling, angles=["theta"])


def gene_regulation() -> Model:
    """Genes `g` that activate each other, each with its own rate `a` and Hill exponent `kappa`."""
    return Model(
        {"g": "a*g"}, {"a": 1, "kappa": 1}, coupling={"g": "g_j^kappa_j / (g_j^kappa_j + 1)"}
    )
