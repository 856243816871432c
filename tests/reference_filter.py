"""The specification of the filter kernel: an extended Kalman filter and smoother in plain NumPy.

The model is x' = f(t, x, p) + white noise of intensity diag(q), and a sample of channel c is
h(t, x, p)[c] + noise of variance r[c]. S is the estimate's derivative in (x0, p) at fixed gains.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class Result(NamedTuple):
    v: np.ndarray  # the innovations, by sample
    variance: np.ndarray
    jacobian: np.ndarray  # of the forecasts in (x0, p)
    x: np.ndarray  # the smoothed states, by time
    x_variance: np.ndarray


def derivative(function, z):
    """By complex steps, which are exact for analytic functions."""
    return np.column_stack([np.imag(function(z + 1e-30j * e)) / 1e-30 for e in np.eye(len(z))])


def run(f, h, times, values, x, p, P, q, r):
    n = len(x)

    def linearised(function, t, x):
        both = derivative(lambda z: np.array(function(t, z[:n], z[n:])), np.r_[x, p])
        return np.array(function(t, x, p)), both[:, :n], np.c_[0 * both[:, :n], both[:, n:]]

    def slope(t, y):
        x, (P, Phi, S) = y[:n], np.split(y[n:].reshape(n, -1), [n, 2 * n], axis=1)
        rate, A, B = linearised(f, t, x)
        return np.r_[rate, np.c_[A @ P + P @ A.T + np.diag(q), A @ Phi, A @ S + B].ravel()]

    S, Phi, samples, steps = np.eye(n, n + len(p)), np.eye(n), [], []
    for k, t in enumerate(times):
        if k:  # forecast
            y = np.r_[x, np.c_[P, np.eye(n), S].ravel()]
            y = solve_ivp(slope, (times[k - 1], t), y, rtol=1e-10, atol=1e-12).y[:, -1]
            x, (P, Phi, S) = y[:n], np.split(y[n:].reshape(n, -1), [n, 2 * n], axis=1)
        prior, prior_P, (forecast, H, direct) = x, P, linearised(h, t, x)
        for c in np.flatnonzero(~np.isnan(values[k])):  # update
            v = values[k, c] - forecast[c] - H[c] @ (x - prior)
            variance, jacobian = H[c] @ P @ H[c] + r[c], H[c] @ S + direct[c]
            gain = P @ H[c] / variance
            x, P, S = x + gain * v, P - np.outer(gain, H[c] @ P), S - np.outer(gain, jacobian)
            samples.append((v, variance, jacobian))
        steps.append((prior, prior_P, Phi, x, P))

    smoothed = [(x, P)]  # Rauch, Tung and Striebel
    for (*_, x, P), (prior, prior_P, Phi, *_) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        G, (later, later_P) = P @ Phi.T @ np.linalg.pinv(prior_P), smoothed[0]
        smoothed.insert(0, (x + G @ (later - prior), P + G @ (later_P - prior_P) @ G.T))
    x, P = map(np.array, zip(*smoothed, strict=True))
    return Result(*map(np.array, zip(*samples, strict=True)), x, np.diagonal(P, 0, 1, 2))
