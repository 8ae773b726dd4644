"""The description that a Model needs of the function that it calls, and the checks that this makes possible."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..basics.common import Array, listing
from ..basics.diagnostics import Diagnostic
from .external.deck import Deck

# A program's number formats are tried at this many points, which reach out to about three standard deviations.
FORMAT_PROBES = 512


def _no_order(identity: str) -> tuple[str, ...]:
    return ()


def digest_of(facts: Any) -> str:
    """Return the SHA-256 hash of anything that JSON can write."""
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def digests_of(parts: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """Return the name of each part of a model with its digest."""
    return tuple((name, digest_of(part)) for name, part in parts.items())


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A description of what a function takes and gives. The defaults describe a plain Python function.

    Attributes
    ----------
    vectorized : bool
        False if it takes one point at a time.
    identity : str
        A text that changes whenever its answers may change. A journal refuses a model with another identity.
    parts : tuple of pairs
        The name and the digest of each thing in that identity, by which a journal can say what has changed.
    find_order : callable
        For a program, this finds the order of the inputs in which it has a given identity, or else no names.
    input_names, output_names, modes : tuple of str
        The names of what it takes, and of the outputs or margins that it gives, as far as it knows them.
    constants : mapping
        Numbers by name that a failure criterion may use.
    first_call_alone : bool
        Whether the workers wait for one good call before they all start, so that a wrong set-up costs one call.
    deck : Deck or None
        The input files that it fills in, if it is an external program.
    """

    vectorized: bool = True
    identity: str = ""
    parts: tuple[tuple[str, str], ...] = ()
    find_order: Callable[[str], tuple[str, ...]] = _no_order
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    modes: tuple[str, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    first_call_alone: bool = False
    deck: Deck | None = None


@runtime_checkable
class Solver(Protocol):
    """A function that describes itself, such as an external program or the model of a study."""

    @property
    def traits(self) -> Traits:
        """Return the description of what the function takes and gives."""

    def __call__(self, x: Any) -> Any:
        """Return the margins or the outputs at ``x``."""


def traits_of(function: Callable[..., Any]) -> Traits:
    """Return the traits of a solver, or those of a plain function.

    A plain function may have the attribute ``identity``. A journal that was written with one identity can only be
    opened with the same one.
    """
    if isinstance(function, Solver) and isinstance(function.traits, Traits):
        return function.traits
    return Traits(identity=getattr(function, "identity", ""))


def check_formats(traits: Traits, make_points: Callable[[], Array]) -> Iterator[Diagnostic]:
    """Try a program's number formats on some points. ``make_points`` is only called if any field has a format."""
    if traits.deck and any(field.format for field in traits.deck.fields):
        x = make_points()
        values = dict(zip(traits.input_names, x.T, strict=True))
        values |= {name: np.full(len(x), constant) for name, constant in traits.constants.items()}
        yield from traits.deck.check_formats(values)


def check_unused(names: Sequence[str], used: set[str]) -> Iterator[Diagnostic]:
    """Warn of inputs and constants that neither a template nor the failure criterion uses."""
    if unused := [name for name in names if name not in used]:
        yield Diagnostic.warning(
            "unused_input",
            f"Nothing uses {listing(unused)}: neither a field of a template nor the failure criterion. If failure "
            "depends on it, say so in the criterion",
        )
