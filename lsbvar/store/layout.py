"""What a store holds, in which types and chunks."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec, Crc32cCodec

from lsbvar.model.parameters import Parameter
from lsbvar.model.specification import Specification
from lsbvar.sampler.health import MOVES, STATISTICS
from lsbvar.store.files import MemoryFiles
from lsbvar.store.folder import ROOT

if TYPE_CHECKING:
    from lsbvar.data.panel import Panel

FORMAT = 2  # the newest; a run is stored in the one that its specification names
DRAW_GROUPS = ("posterior", "log_likelihood", "sample_stats")
LOG_LIKELIHOOD = "log_likelihood/y"

# A chunk is large enough to keep the files few, and small enough to rewrite as it fills.
CHUNK_BYTES = 4 * 2**20
CHUNK_DRAWS = 250
CHUNK_SUBJECTS = 8192
# Stored bytes per byte in memory, as seen in fitted runs.
PACKING = {"f": 0.85, "i": 0.3, "b": 0.1}

Node = dict[str, Any]  # the content of one zarr.json


def path_of(name: str) -> str:
    """Where a variable of the sampler's blocks is stored."""
    if name == "log_likelihood":
        return LOG_LIKELIHOOD
    return f"{'sample_stats' if any(name == s.name for s in STATISTICS) else 'posterior'}/{name}"


def empty_store(
    panel: Panel, specification: Specification, prior: xr.Dataset, chains: int, moves: bool = False
) -> MemoryFiles:
    """A store with the data and the prior, and no draws yet. With `moves`, it records those."""
    observed, constant = panel.to_datasets()
    labels = {
        "chain": np.arange(chains),
        "draw": np.arange(0),
        "move": np.array(MOVES, dtype=object),
        **specification.coords(panel),
    }

    def empty(parameters: Iterable[Parameter]) -> xr.Dataset:
        dataset = xr.Dataset()
        for parameter in parameters:
            # ArviZ fails on a variable with no entries, such as B with no time-varying covariate.
            if all(len(labels[dim]) for dim in parameter.dims):
                dims = ("chain", "draw", *parameter.dims)
                shape = [len(labels[dim]) for dim in dims]
                dataset[parameter.name] = (dims, np.empty(shape, parameter.dtype))
        return dataset.assign_coords({dim: labels[str(dim)] for dim in dataset.dims})

    prior = prior.merge(specification.as_dataset(), combine_attrs="no_conflicts")
    unknown = xr.full_like(observed["y"], np.nan)
    groups = {
        "posterior": empty(specification.parameters),
        # Seven digits are far more than Monte Carlo error leaves, and this is most of the store.
        "log_likelihood": empty([Parameter("y", ("subject",), dtype=np.float32)]),
        **({"sample_stats": empty(STATISTICS)} if moves else {}),
        "observed_data": observed,
        "constant_data": constant.merge(prior, compat="no_conflicts", join="exact"),
        "imputed": xr.Dataset({"mean": unknown, "sd": unknown}),
    }
    groups["constant_data"].attrs = {**constant.attrs, **prior.attrs}

    files = MemoryFiles()
    for group, dataset in groups.items():
        dataset = dataset.drop_encoding()
        for name, variable in dataset.variables.items():
            if variable.dtype.kind in "UT":  # fixed-width text is no part of the Zarr standard
                dataset[name] = variable.to_base_variable().astype(object)
        encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
        dataset.to_zarr(
            files,
            group=group,
            encoding=encoding,
            zarr_format=3,
            consolidated=False,
            write_empty_chunks=True,
        )
    return files


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    # The digits of a drawn double are noise: zstd would take four times as long to save 2% more.
    codec: Any = "lz4" if "draw" in variable.dims and variable.dtype == np.float64 else "zstd"
    return {
        "chunks": _chunks(variable),
        "compressors": (BloscCodec(cname=codec, clevel=1, shuffle="shuffle"), Crc32cCodec()),
    }


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    sizes = {dim: max(size, 1) for dim, size in variable.sizes.items()}
    if variable.dims == ("draw",):
        return (100_000,)
    if "draw" in sizes:
        sizes["draw"] = CHUNK_DRAWS
        if "subject" in sizes:
            sizes["subject"] = math.ceil(
                sizes["subject"] / math.ceil(sizes["subject"] / CHUNK_SUBJECTS)
            )
        most = CHUNK_BYTES // variable.dtype.itemsize
        if math.prod(sizes.values()) > most:
            sizes["chain"] = 1
        while math.prod(sizes.values()) > most and sizes["draw"] > 1:
            sizes["draw"] = math.ceil(sizes["draw"] / 2)
    return tuple(sizes.values())


def nodes_of(files: MemoryFiles) -> dict[str, Node]:
    """The metadata of every group and array below the root, by path, parents first."""
    keys = [key for key in files.names() if key.endswith("/" + ROOT)]
    return {
        key.removesuffix("/" + ROOT): json.loads(files.contents[key].to_bytes())
        for key in sorted(keys, key=lambda key: (key.count("/"), key))
    }


def root_node(attrs: Mapping[str, Any], nodes: Mapping[str, Node]) -> Node:
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": dict(attrs),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }


def has_draws(node: Node) -> bool:
    return list(node.get("dimension_names") or ())[:2] == ["chain", "draw"]


def chunk_keys(path: str, node: Node) -> Iterator[str]:
    """The files that hold an array. Every one is written, so a missing one is damage."""
    separator = node["chunk_key_encoding"]["configuration"]["separator"]
    chunks = node["chunk_grid"]["configuration"]["chunk_shape"]
    counts = [
        math.ceil(size / max(chunk, 1)) for size, chunk in zip(node["shape"], chunks, strict=True)
    ]
    for index in product(*map(range, counts)):
        yield f"{path}/" + separator.join(["c", *map(str, index)])


def expected_bytes(nodes: Mapping[str, Node], draws: int) -> int:
    """About how much room `draws` draws of every chain take."""
    total = 0.0
    for node in filter(has_draws, nodes.values()):
        dtype = np.dtype(node["data_type"])
        chains, _, *rest = node["shape"]
        total += chains * draws * math.prod(rest) * dtype.itemsize * PACKING[dtype.kind]
    return round(total)
