"""Public recordings, fetched from their sources at a pinned commit and checked by SHA-256.

If RECON_DATA names a folder that holds a file (under pendulum/, herg/, tclab/, lynx_hare/,
networks/ or studies/), it is read from there. Otherwise it is downloaded once, into the user's
cache.
"""

import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd
import platformdirs
import xarray as xr

from .util import checks

__all__ = ["double_pendulum", "ebola", "herg", "lynx_hare", "pendulum", "platoon", "tclab"]

_HOST = "https://raw.githubusercontent.com"
_SOURCES = {
    "pendulum": "dynamicslab/MultiArm-Pendulum/e99a7e13fe2adc8fc647321a156b6cb59a48a698/"
    "ParameterEstimation",
    "herg": "CardiacModelling/FourWaysOfFitting/bb4cc2cde86eabeaeaf3ffea1b61a1b75cb3fc2c/data",
    "tclab": "dowlinglab/pyomo-doe/4feb3bd041cf144b9c82bc3c123d568378ee4e8d/data",
    "lynx_hare": "stan-dev/example-models/2847a61097354785ceda9fba40c7f761d6664491/"
    "knitr/lotka-volterra",
    "networks": "CATS-Lab/Filed-Experiment-Data-ACC_Data/c680d560976a5b78afe485e54416730e97d3a5cb",
    "studies/ebola": "calthaus/Ebola/9241403e39516ba192e8cdf7acedb675e7fafca7/"
    "DRC%20%28PeerJ%202015%29",
    "studies/veilleux": "cyrusmaher/CauseMap.jl/f35ccb099e81453a97bf08e36902a752ebc70695/examples",
    "studies/silverbox": "biaslab/nsi-silverbox/728f07e4539d4f7da76a4778b52a756260b488ac/"
    "data/Silverbox",
}
_CURRENT = "16713110_dofetilide_subtracted_leak_subtracted.mat"
_SHA256 = {
    f"validation-data/ap_{_CURRENT}":
        "75c93a7519f0d48192aada386f6c48fc88a8e0fde840b43eb95ce30bf862d4e7",
    "validation-data/ap_protocol.mat":
        "927b496ecedcbad82844306401fe35ba51c766d449c02ee1742100e31c9974ec",
    f"sine-wave-data/sine_wave_{_CURRENT}":
        "53d7592584ae53eb8128a2adbeafc3aee334a32c50e86573cc2f958e8669f758",
    "sine-wave-data/sine_wave_protocol.mat":
        "2969972afa541f2390a06c045896be352ae9d2e685da5916cc21d98edd8be26d",
    "hudson-bay-lynx-hare.csv":
        "66d3b24d30221a5654ab48cc461ea1d3f725f8f5719016f702cfb56610b4ee63",
    "DoublePendulum/DoublePendulumDataForParameterEstimation.mat":
        "4bf9e4006aa83b2b003295ac1b1946717eec87d76873834d6248683aca419902",
    "SinglePendulum/SinglePendulumDataForParameterEstimation.mat":
        "f3b8cdda4a6e86405ec37ff32b98be76fd37806a609cba7870628c1e40377a98",
    "tclab_sine_test_5min_period.csv":
        "12abe51379ee107ee593986e1923aa849939aa2254412c551886708c26aa7f6d",
    "tclab_step_test.csv":
        "0c5fc5917a3693ca73a9240f0f40aea711fe1458853b88dd9c9db54fded776ec",
    "test1124/test9.xlsx":
        "af8f2c75942ff591e24765217b1be50d4cd829d77cc58a3199ecaea5843b89f6",
    "Ebola_outbreak_DRC_data.csv":
        "0643fa09f2269edd3f6146ae3c3cae8379bb8ebcb790c8ee572559b495fbb4d3",
    "vr.raw_fixed.txt":
        "134553346015130196cb9284128a7a15903247ef24b81606199a9ea78f61616c",
    "SNLS80mV.mat":
        "5c7413a52255af0cb4e2f93fb6903beb92b08965ba1e6ad0a6ffedfed8477ed4",
}  # fmt: skip


def _fetch(source: str, path: str) -> Path:
    name, expected = Path(path).name, _SHA256[path]
    url = f"{_HOST}/{_SOURCES[source]}/{path}"
    source = source.partition("/")[0]  # several may share a folder
    folder = os.environ.get("RECON_DATA")
    if folder and (local := Path(folder, source, name)).exists():
        if hashlib.sha256(local.read_bytes()).hexdigest() != expected:
            raise ValueError(f"{local} is not the published file: its SHA-256 is not {expected}.")
        return local
    import pooch

    try:
        cache = platformdirs.user_cache_path("recon") / "data" / source
        return Path(pooch.retrieve(url, expected, name, cache))
    except (OSError, ValueError) as error:
        other = ": another file came, such as a proxy's login page" * isinstance(error, ValueError)
        raise FileNotFoundError(
            f"Could not download {url}{other}. Save it as {source}/{name} in a folder, and name "
            "that folder in the environment variable RECON_DATA."
        ) from error


def _matrix(source: str, path: str, variable: str) -> checks.Array:
    from scipy.io import loadmat

    return loadmat(_fetch(source, path))[variable]


def _swings(kind: str, names: list[str], piece: int) -> xr.Dataset:
    path = f"{kind}Pendulum/{kind}PendulumDataForParameterEstimation.mat"
    pieces = _matrix("pendulum", path, "Y_id")[:, 0]
    if checks.count(piece, "`piece`") >= len(pieces):
        raise ValueError(f"`piece` must be below {len(pieces)}, not {piece}.")
    variables = {name: ("time", row) for name, row in zip(names, pieces[piece], strict=True)}
    return xr.Dataset(variables, {"time": np.arange(pieces[piece].shape[1]) / 1000})


def pendulum(piece: int = 0) -> xr.Dataset:
    """A single pendulum: `theta` (rad; 0 is up) and `omega`, which is derived from it; time in s.

    `piece` numbers the stretches of the recording.
    Measured by Kaheman, Fasel, Bramburger, Strom, Kutz and Brunton, arXiv 2205.06231 (MIT licence).
    """
    return _swings("Single", ["theta", "omega"], piece)


def double_pendulum(piece: int = 0) -> xr.Dataset:
    """A `piece` of a double pendulum's swing: `theta1`, `theta2`, `omega1`, `omega2`.

    The source and the units are those of `pendulum`.
    """
    return _swings("Double", ["theta1", "theta2", "omega1", "omega2"], piece)


def herg(protocol: str = "sine_wave") -> xr.Dataset:
    """The current `I` (nA) of hERG channels under a voltage `V` (mV); time in ms.

    `protocol` is "sine_wave" or "ap" (action potentials). The 5 ms after each voltage jump hold a
    capacitive spike and are NaN. Measured by Beattie et al., J. Physiol. 596, 1813 (BSD-3 licence).
    """
    checks.subset([protocol], "protocol", ["sine_wave", "ap"])
    folder = "sine-wave-data" if protocol == "sine_wave" else "validation-data"
    voltage, current = (
        _matrix("herg", f"{folder}/{protocol}_{ending}", "T")[:, 0].astype(float)
        for ending in ("protocol.mat", _CURRENT)
    )
    for jump in np.flatnonzero(np.abs(np.diff(voltage)) > 8):
        current[jump + 1 : jump + 51] = np.nan
    time = np.arange(len(voltage)) / 10
    return xr.Dataset({"V": ("time", voltage), "I": ("time", current)}, {"time": time})


def tclab(test: str = "sine") -> xr.Dataset:
    """A heater's power `Q1` (%) and its sensor's temperature `T1` (C); time in s.

    `test` is "sine" or "step". Measured by the Dowling lab, Notre Dame (BSD-3 licence).
    """
    files = {"sine": "tclab_sine_test_5min_period.csv", "step": "tclab_step_test.csv"}
    checks.subset([test], "test", files)
    table = pd.read_csv(_fetch("tclab", files[test]), index_col="Time")
    return xr.Dataset.from_dataframe(table[["T1", "Q1"]].rename_axis("time").astype(float))


def lynx_hare() -> xr.Dataset:
    """Thousands of `lynx` and `hare` pelts by year, from the Hudson's Bay Company's records."""
    path = _fetch("lynx_hare", "hudson-bay-lynx-hare.csv")
    table = pd.read_csv(path, comment="#", header=0, names=["time", "lynx", "hare"], index_col=0)
    return xr.Dataset.from_dataframe(table)


def ebola() -> xr.Dataset:
    """New `Cases` by day of onset, and their `Cumulative` sum; time in days from 26 July 2014.

    The outbreak in the Democratic Republic of the Congo, as compiled by Althaus, PeerJ 3, e1418
    (2015; GPL-3 licence).
    """
    from .data.reading import read

    return read(_fetch("studies/ebola", "Ebola_outbreak_DRC_data.csv"))


def platoon() -> xr.Dataset:
    """The speed `v` (m/s) of five cars in a line, of which `node` 0 leads; time in s.

    It is 300 s at 2 Hz, and NaN where a car's receiver recorded nothing. Measured by the CATS Lab,
    github.com/CATS-Lab/Filed-Experiment-Data-ACC_Data (CC BY-SA 4.0).
    """
    sheets = pd.read_excel(_fetch("networks", "test1124/test9.xlsx"), None, header=None)
    tenths = 2_731_300 + np.arange(0, 3000, 5)  # of a second, in the week of the satellites' clock
    speeds = []
    for sheet in sheets.values():
        ticks = (10 * sheet[1].str.split(":").str[-1].astype(float)).round()
        speeds.append(sheet[4].groupby(ticks).first().reindex(tenths))
    coordinates = {"time": (tenths - tenths[0]) / 10, "node": np.arange(len(speeds))}
    return xr.Dataset({"v": (("time", "node"), np.transpose(speeds))}, coordinates)
