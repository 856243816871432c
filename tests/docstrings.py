"""The examples in docstrings, which take NumPy, pandas and recon as imported."""

import doctest
import inspect

import numpy as np
import pandas as pd

import recon


def assert_documented(thing):
    """It says what it returns, and has an example that gives what it shows."""
    assert inspect.isclass(thing) or "Returns\n" in thing.__doc__
    names = {"np": np, "pd": pd, "recon": recon}
    example = doctest.DocTestParser().get_doctest(thing.__doc__, names, thing.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
