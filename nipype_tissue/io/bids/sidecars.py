"""An image's repetition and echo times, and its scanner, from its BIDS sidecars."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..files.names import PathName, image_stem
from ..tables.text import read_json

_KEYS = {"TR": ("RepetitionTimeExcitation", "RepetitionTime"), "TE": ("EchoTime",)}
_PROTOCOL = {
    "scanner": (
        "Manufacturer",
        "ManufacturersModelName",
        "MagneticFieldStrength",
        "DeviceSerialNumber",
        "ReceiveCoilName",
    ),
    "sequence": ("RepetitionTime", "EchoTime", "InversionTime", "FlipAngle"),
}


def read_protocol(image: PathName) -> dict[str, dict[str, Any]]:
    """What the sidecars say of the ``scanner`` and the ``sequence``; nothing, if there are none to read."""
    metadata = {}
    with suppress(InputError):
        metadata = _metadata(Path(image)) if Path(image).is_absolute() else {}
    return {kind: {key: metadata[key] for key in keys if key in metadata} for kind, keys in _PROTOCOL.items()}


def read_times(images: Sequence[PathName], name: str, given_ms: Sequence[float] = ()) -> list[float]:
    """Each image's ``TR`` or ``TE`` in seconds: as given (one for all, or one each), or from its sidecars."""
    option = f"--{name.lower()}"
    if len(given_ms) not in (0, 1, len(images)):
        raise InputError(
            f"{option} has {len(given_ms)} times for {len(images)} images; give one for each, or one for all"
        )
    if given_ms:
        return [given_ms[index % len(given_ms)] / 1000 for index in range(len(images))]
    times = []
    for image in images:
        metadata = _metadata(Path(image).absolute())
        key = next((key for key in _KEYS[name] if key in metadata), None)
        if key is None:
            raise InputError(
                f"{image} has no sidecar with {_KEYS[name][-1]}; add one, or give times in ms with {option}"
            )
        if type(metadata[key]) not in (int, float):
            raise InputError(
                f"the sidecar of {image} gives {key} as {metadata[key]!r}; give one number, in seconds"
            )
        times.append(float(metadata[key]))
    return times


def _metadata(image: Path) -> dict[str, Any]:
    """Its own sidecar, over those that it inherits inside a BIDS data set."""
    stem = image_stem(image)
    parts = stem.split("_")
    root = next(
        (n for n, folder in enumerate(image.parents) if (folder / "dataset_description.json").exists()), -1
    )
    inherited = [
        path
        for folder in reversed(image.parents[: root + 1])
        for path in sorted(folder.glob("*.json"), key=lambda path: path.name.count("_"))
        if path.stem.split("_")[-1] == parts[-1] and set(path.stem.split("_")) <= set(parts)
    ]
    metadata = {}
    for path in filter(Path.exists, [*inherited, image.with_name(f"{stem}.json")]):
        if not isinstance(entries := read_json(path), dict):
            raise InputError(f"{path} is not a sidecar; it should hold one JSON object")
        metadata.update(entries)
    return metadata
