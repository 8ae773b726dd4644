"""The file format of a saved run.

The file is a NumPy ``.npz`` archive. Its entry ``header`` is JSON with everything that is not an array.
Format 2 added the modes, notes, doubts, history and surrogate. Format 3 added the origin, has diagnostics in the
place of notes and doubts, and gives each piece of a surrogate its own powers of the inputs. Format 4 added the
error of each mode's probability, the mode for which each sample was drawn, and how far the run has looked.
"""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from ..basics.common import Array, listing
from ..basics.diagnostics import Diagnostic, uncoded
from ..basics.files import PathLike, replacing
from ..inputs.base import Inputs, dimension, from_natural
from ..surrogates.surrogate import Surrogate
from .stages import FarCalls, Level, Step

FORMAT_VERSION = 4
# On two machines, the probe points of one input model may differ by this share of their range.
PROBE_TOLERANCE = 1e-5

_PLAIN_FIELDS = ("pf", "pf_cov", "pf_upper", "calls", "converged", "method", "origin", "dependence", "modes")
_REQUIRED_ARRAYS = ("samples", "weights")
_OPTIONAL_ARRAYS = ("chains", "ancestors", "in_mode", "drawn_for")
_SURROGATE_PREFIX = "surrogate."


def write(path: PathLike, fields: Mapping[str, Any]) -> None:
    """Write the fields of a run."""
    header = {name: fields[name] for name in (*_PLAIN_FIELDS, "mode_covs", "unreached", "history", "diagnostics")}
    header["format"] = FORMAT_VERSION
    header["names"] = fields["inputs"].names
    header["levels"] = [astuple(level) for level in fields["levels"]]
    arrays = {name: fields[name] for name in (*_REQUIRED_ARRAYS, *_OPTIONAL_ARRAYS) if fields[name] is not None}
    if fields["far_calls"]:
        arrays["far_u"], arrays["far_failed"] = fields["far_calls"]
    if fields["surrogate"]:
        arrays |= {_SURROGATE_PREFIX + name: array for name, array in fields["surrogate"].to_arrays().items()}
    # JSON does not know NumPy's scalars, so ``item`` turns them into Python's.
    text = json.dumps(header, default=np.generic.item)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=text, probe=probe(fields["inputs"]), **arrays)


def read(path: PathLike, inputs: Inputs) -> dict[str, Any]:
    """Return the fields of a saved run, after checking that it was made with these inputs."""
    dimension(inputs)
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["format"] <= FORMAT_VERSION:
                    fields = _fields(header, archive)
                    names, stored_probe = tuple(header["names"]), archive["probe"]
        except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} is damaged, or is not a saved run ({error})") from None
    if header["format"] > FORMAT_VERSION:
        raise ValueError(f"{path} has format {header['format']}; upgrade relsens to read it")
    if names != inputs.names:
        raise ValueError(f"{path} was made with inputs {listing(names)}, not {listing(inputs.names)}")
    differs = np.abs(probe(inputs) - stored_probe).max(axis=0) > PROBE_TOLERANCE * np.ptp(stored_probe, axis=0)
    if differs.any():
        raise ValueError(f"{path} was made with another distribution or correlation of {names[differs.argmax()]!r}")
    return fields | {"inputs": inputs}


def probe(inputs: Inputs) -> Array:
    """Map six fixed points from standard space to physical space. The result tells one input model from another."""
    fixed_points = 2 * np.sin(np.outer(np.arange(1, 7), np.arange(1, len(inputs.names) + 1)))
    return from_natural(inputs, fixed_points)


def _fields(header: dict[str, Any], archive: Mapping[str, Array]) -> dict[str, Any]:
    surrogate_arrays = {
        name.removeprefix(_SURROGATE_PREFIX): archive[name] for name in archive if name.startswith(_SURROGATE_PREFIX)
    }
    if header["format"] < 3:
        header = _upgraded(header, has_surrogate=bool(surrogate_arrays))
    fields = {name: header[name] for name in _PLAIN_FIELDS}
    fields |= {name: archive[name] for name in _REQUIRED_ARRAYS}
    fields |= {name: archive[name] for name in _OPTIONAL_ARRAYS if name in archive}
    fields["mode_covs"] = header.get("mode_covs", {})
    fields["unreached"] = header.get("unreached", 0.0)
    fields["far_calls"] = FarCalls(archive["far_u"], archive["far_failed"]) if "far_u" in archive else None
    fields["levels"] = tuple(Level(*level) for level in header["levels"])
    fields["history"] = tuple(Step(*step) for step in header["history"])
    fields["diagnostics"] = tuple(Diagnostic(*diagnostic) for diagnostic in header["diagnostics"])
    fields["surrogate"] = Surrogate.from_arrays(surrogate_arrays) if surrogate_arrays else None
    return fields


def _upgraded(header: dict[str, Any], has_surrogate: bool) -> dict[str, Any]:
    """Add what the header of format 1 or 2 lacks."""
    uses_sobol_points = header["method"] in ("cross-entropy", "active learning")
    missing: dict[str, Any] = {
        "modes": {},
        "history": [],
        "dependence": "replicates" if uses_sobol_points else None,
        "origin": "surrogate" if has_surrogate else "sampled" if header["calls"] else "imported",
        "diagnostics": uncoded(header.get("notes", ()), "note") + uncoded(header.get("doubts", ()), "warning"),
    }
    return missing | header
