"""Account for everything that a container holds.

A reader lists its container's items, and sorts each into one of four kinds:

- understood, so that it is a field of the picture, or else of no consequence;
- carried over unchanged by the file's own format. These are `Native.extras`, and any other format loses them;
- lost in every output. These are `Native.dropped`, and so is whatever the reader has never heard of;
- not understood, although it changes what the samples mean. That is a refusal.

`formats.check` names all that an output lacks in one warning.
"""

from collections.abc import Container, Iterable, Mapping

from ..errors import InputError, listed

MAX_NAMED = 6


def _text(name: object) -> str:
    text = name.decode("latin-1") if isinstance(name, bytes) else str(name)
    return "".join(letter if letter.isprintable() else "?" for letter in text).strip() or "unnamed"


def others(kind: str, names: Iterable[object], *handled: Container) -> tuple[str, ...]:
    """One phrase for the items that none of the `handled` lists holds, or no phrase if there are none."""
    left = dict.fromkeys(_text(name) for name in names if not any(name in known for known in handled))
    plural = f"{kind}es" if kind.endswith("x") else f"{kind}s"
    return (f"{plural if len(left) > 1 else kind} ({listed(left, MAX_NAMED)})",) if left else ()


def present(things: Mapping[str, object]) -> tuple[str, ...]:
    """The names of the things that are there."""
    return tuple(name for name, thing in things.items() if thing)


def refuse(kind: str, names: Iterable[object], *understood: Container) -> None:
    """Raise if some item that the samples depend on is not understood."""
    for phrase in others(kind, names, *understood):
        raise InputError(f"its samples depend on the {phrase}, which cannot be read")
