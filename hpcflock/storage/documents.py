"""The JSON of manifests and campaign indices, with a format version and a checksum."""

import json
import zlib
from pathlib import Path
from typing import Any

import hpcflock
from hpcflock.errors import InputError, StorageError

FORMAT_VERSION = 2


def version_for(job: dict[str, Any]) -> int:
    """The oldest format that can hold what this job stores, so that older releases read all that they can."""
    keys = [*job.get("initial", {}), *job.get("sweep", {})]
    return 2 if job.get("measure") or "stop" in job or {"step", "initial.step"} & {*keys} else 1


def encode(content: dict[str, Any]) -> bytes:
    stamped = {
        **content,
        "format_version": version_for(content["job"]),
        "hpcflock_version": hpcflock.__version__,
    }
    return json.dumps({**stamped, "checksum": _checksum(stamped)}).encode() + b"\n"


def decode(text: bytes, path: Path) -> dict[str, Any]:
    try:
        content = json.loads(text)
        is_newer = content["format_version"] > FORMAT_VERSION
        is_intact = content.pop("checksum", None) == _checksum(content)
    except (ValueError, TypeError, KeyError):
        is_newer = is_intact = False
    if is_newer:
        raise InputError(
            f"{path}: has format version {content['format_version']}, and hpcflock {hpcflock.__version__} "
            f"reads up to version {FORMAT_VERSION}: upgrade hpcflock"
        )
    if not is_intact:
        raise StorageError(f"{path}: is truncated or altered; restore it from a copy")
    return content


def _checksum(content: dict[str, Any]) -> str:
    return f"{zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}"
