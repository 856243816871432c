"""NetCDF files that hold arrays as variables and everything else as JSON. Nothing in them runs."""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..model import Model
from ..model.parsing import NAME
from ..util.files import write_whole
from ..version import __version__

FORMAT = 7  # the newest
_SEAL = b"\nrecon checksum "  # follows the HDF5 data, where other readers never look
_LATER_WORDS = re.compile(
    r"[a-z]\.[a-z]|[₀-₉×]|\b(increment|exprel|expm1|log1p|pow(er)?|fabs|absolute|m..imum)\s*\("
)
PathLike = str | os.PathLike[str]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(
        f"{value!r:.80} cannot be saved. Node labels must be numbers, text or tuples of those."
    )


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN. An open bound is null, as a Model takes it; others get a tag."""
    if isinstance(value, dict):
        return {k: _open(v) if k == "bounds" else _finite(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return {"float": str(value)} if isinstance(value, float) and not np.isfinite(value) else value


def _open(bounds: Any) -> Any:
    if not isinstance(bounds, dict):  # a parameter of that name
        return _finite(bounds)
    return {k: [end if np.isfinite(end) else None for end in pair] for k, pair in bounds.items()}


def _restored(entries: dict[str, Any]) -> Any:
    tagged = list(entries) == ["float"] and entries["float"] in ("nan", "inf", "-inf")
    return float(entries["float"]) if tagged else entries


def as_labels(stored: list[Any]) -> list[Any]:
    """JSON has turned tuples into lists."""
    return [tuple(as_labels(label)) if isinstance(label, list) else label for label in stored]


def format_of(model: Model) -> int:
    """Format 2 adds what describes experiments, 3 `steady`, 4 layers, 5 `censored`, 6 constants
    by node, and 7 definitions, `initial_time`, cubic inputs and more words in a text.
    """
    entries = *model.equations.values(), *model.outputs.values(), *model._terms.values()
    texts = " ".join(map(str, (*entries, *model.initial.values(), *model.steady.values())))
    later = model.define or model.initial_time is not None or "cubic" in model.inputs.values()
    if later or _LATER_WORDS.search(texts) or set(NAME.findall(texts)) & set(model.outputs):
        return 7
    if model._by_node or model.censored:
        return 6 if model._by_node else 5
    if model._layers or model.steady:
        return 4 if model._layers else 3
    switched = re.search(r"\b(where|heaviside)\s*\(", texts)
    described = model.noise or model.per_run or model.priors or model._doses
    return 2 if switched or described or model._parsed[3] or model._unused else 1


def write(path: PathLike, kind: str, version: int, dataset: xr.Dataset, **fields: Any) -> None:
    """All or nothing: a failure leaves any earlier file as it was."""
    path = Path(path).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path.name!r}: there is no folder '{path.parent}'.")
    encoder = json.JSONEncoder(default=_plain, ensure_ascii=False, allow_nan=False)
    texts = {k: encoder.encode(_finite(v)) for k, v in fields.items()}
    header = {"recon_kind": kind, "format_version": version, "recon_version": __version__}
    raw = _as_netcdf(dataset.assign_attrs(header | texts))
    write_whole(path, raw, _SEAL, hashlib.sha256(raw).hexdigest().encode())


def _as_netcdf(dataset: xr.Dataset) -> memoryview:
    """Made in memory, since the HDF5 library crashes if a write of its own fails."""
    import h5netcdf

    checked = {k: {"fletcher32": True} for k, v in dataset.items() if v.ndim and v.size}
    memory = io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        dataset.dump_to_store(xr.backends.H5NetCDFStore(file), encoding=checked)
    return memory.getbuffer()


@contextmanager
def damage_reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError) as error:
        raise ValueError(
            f"'{path}' is truncated, damaged or not a NetCDF file saved by recon: {error!s:.300}"
        ) from error


def read(path: PathLike) -> xr.Dataset:
    """The whole file, if it is one of ours and not too new."""
    with Path(path).expanduser().open("rb") as file, damage_reported(path):
        raw = file.read()
        body, seal, wanted = raw[: -len(_SEAL) - 64], raw[-len(_SEAL) - 64 : -64], raw[-64:]
        # Checked first, since the HDF5 library may crash on a damaged file.
        intact = seal == _SEAL and hashlib.sha256(body).hexdigest().encode() == wanted
        # A file may have none: an older one, or one that another program wrote again.
        sealed = _SEAL[:6] in raw[-len(_SEAL) - 64 :] or re.fullmatch(rb"[0-9a-f]{64}", wanted)
        if sealed and not intact:
            raise ValueError("its checksum does not match")
        dataset = xr.load_dataset(io.BytesIO(raw), engine="h5netcdf", decode_times=False)
        version = int(dataset.attrs.get("format_version", 0))
    if "recon_kind" not in dataset.attrs or version < 1:
        raise ValueError(f"'{path}' was not saved by recon. For data, use recon.read.")
    if version > FORMAT:
        raise ValueError(
            f"'{path}' has format version {version}, newer than the {FORMAT} that recon "
            f"{__version__} reads. Upgrade to {dataset.attrs.get('recon_version')} or later."
        )
    return dataset


def field(dataset: xr.Dataset, name: str) -> Any:
    return json.loads(dataset.attrs[name], object_hook=_restored)


def packed(tree: Any, arrays: xr.Dataset, name: str = "state") -> Any:
    """Nested dicts and lists, with each array moved into `arrays` and named in its place."""
    if isinstance(tree, np.ndarray):
        arrays[name] = [f"{name}.{k}" for k in range(tree.ndim)], tree
        return {"array": name}
    if isinstance(tree, dict):
        return {key: packed(value, arrays, f"{name}.{key}") for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return [packed(value, arrays, f"{name}.{k}") for k, value in enumerate(tree)]
    return tree


def unpacked(tree: Any, arrays: xr.Dataset) -> Any:
    if isinstance(tree, dict):
        if list(tree) == ["array"]:
            return np.array(arrays[tree["array"]].values)
        return {key: unpacked(value, arrays) for key, value in tree.items()}
    return [unpacked(value, arrays) for value in tree] if isinstance(tree, list) else tree
