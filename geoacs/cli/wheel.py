"""The installed package as a wheel again, which needs no checkout, no build tool and no network."""

import base64
import hashlib
import io
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import distribution
from importlib.resources import files
from importlib.resources.abc import Traversable
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from geoacs import __version__

WHEEL_NAME = f"geoacs-{__version__}-py3-none-any.whl"
_INFO = f"geoacs-{__version__}.dist-info"
_WHEEL = "Wheel-Version: 1.0\nGenerator: geoacs\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def wheel() -> bytes:
    """The wheel. The same package always gives the same bytes."""
    installed = distribution("geoacs")
    # In a checkout, the metadata is that of the last install, or that of the build's own folder.
    metadata = installed.read_text("METADATA") or installed.read_text("PKG-INFO") or ""
    info = {
        "METADATA": re.sub(r"(?m)^Version: .*", f"Version: {__version__}", metadata, count=1),
        "WHEEL": _WHEEL,
        "entry_points.txt": installed.read_text("entry_points.txt") or "",
        "licenses/LICENSE": (files("geoacs.qgis_plugin") / "LICENSE.txt").read_text(encoding="utf-8"),
    }
    members = dict(sorted([*_walk(files("geoacs"), "geoacs"), *_walk(files("geoacs.data"), "geoacs/data")]))
    members |= {f"{_INFO}/{name}": text.encode() for name, text in info.items()}
    record = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in members.items()]
    return zipped({**members, f"{_INFO}/RECORD": "".join([*record, f"{_INFO}/RECORD,,\n"]).encode()})


def zipped(members: Mapping[str, bytes]) -> bytes:
    """A zip file with no dates in it."""
    with ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            entry = ZipInfo(name)
            entry.external_attr = 0o100644 << 16  # a plain file that all may read
            archive.writestr(entry, content, ZIP_DEFLATED)
    return stream.getvalue()


def _walk(folder: Traversable, name: str) -> Iterator[tuple[str, bytes]]:
    for each in folder.iterdir():
        if each.name.startswith(".") or each.name == "__pycache__":
            continue
        if each.is_dir():
            yield from _walk(each, f"{name}/{each.name}")
        else:
            yield f"{name}/{each.name}", each.read_bytes()


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
