"""Where released versions kept `recon.paper`. Their pickles of a flow or a tracker name it."""

import sys
from importlib import import_module

for _name in ("batch", "code", "layout", "learner", "method", "online", "settling"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = import_module(f"recon.paper.{_name}")
