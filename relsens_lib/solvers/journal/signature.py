"""The description of the model whose calls a journal holds, and what tells it from another."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...basics.common import listing

# The identity of a Model that another Model wraps starts with this. Version 0.1.0 stored no identity for such a model.
WRAPPED_PREFIX = "wrapped "


class Signature(NamedTuple):
    """A model, as a journal describes it. The field names are part of the stored format.

    Attributes
    ----------
    identity : str
        A text that changes whenever the model's answers may change. It counts unless both sides list their parts.
    modes, outputs : tuple of str
        The names of the stored values. These are outputs if any are named, and otherwise margins.
    inputs : tuple of str
        For a program, the names of the stored coordinates.
    parts : tuple of pairs
        The name and the digest of each thing that the answers depend on. One without a digest may be added later.
    """

    identity: str
    modes: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    parts: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Signature":
        """Rebuild a signature from JSON's lists. Earlier formats lack the later fields."""
        modes, outputs, inputs = (tuple(stored.get(field, ())) for field in ("modes", "outputs", "inputs"))
        return cls(stored["identity"], modes, outputs, inputs, tuple(map(tuple, stored.get("parts", ()))))

    def difference(self, theirs: "Signature") -> str:
        """Name what another model has otherwise than this one, or return an empty text if they are the same."""
        if theirs.outputs != self.outputs:
            return _other_names("outputs", theirs.outputs, self.outputs)
        if self.parts and theirs.parts:
            own_parts, their_parts = dict(self.parts), dict(theirs.parts)
            changed = [name for name, digest in theirs.parts if own_parts.get(name) != digest]
            changed += [name for name, digest in self.parts if digest and name not in their_parts]
            if changed:
                return f"a different model file or command: the change is in {listing(changed)}"
            if theirs.inputs != self.inputs:
                return _other_names("inputs", theirs.inputs, self.inputs)
        elif theirs.identity != self.identity and (theirs.identity or not self.identity.startswith(WRAPPED_PREFIX)):
            return "a different model file or command, or another deck, copied file or constant"
        return _other_names("modes", theirs.modes, self.modes) if theirs.modes != self.modes else ""


def _other_names(kind: str, theirs: Sequence[str], ours: Sequence[str]) -> str:
    return f"other {kind} ({listing(theirs) or 'none'}, and not {listing(ours) or 'none'})"
