"""TLS for a scheduler and its workers. Without it, anyone who reaches them can run code as the user."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Security

_KEY, _CERTIFICATE = "key.pem", "certificate.pem"


def make_keys(directory: Path) -> "Security":
    """A new key in a directory that only the user can enter."""
    from distributed import Security

    security = Security.temporary()
    directory.mkdir(mode=0o700, exist_ok=True)
    directory.chmod(0o700)
    for name, content in [(_KEY, security.tls_worker_key), (_CERTIFICATE, security.tls_worker_cert)]:
        with open(directory / name, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(content)
    # By their paths: dask-jobqueue would copy keys that are in memory into the working directory.
    key, certificate = str(directory / _KEY), str(directory / _CERTIFICATE)
    roles = ("client", "scheduler", "worker")
    files = {
        f"tls_{role}_{kind}": path for role in roles for kind, path in [("key", key), ("cert", certificate)]
    }
    return Security(require_encryption=True, tls_ca_file=certificate, **files)


def key_options(directory: Path) -> list[str]:
    key, certificate = str(directory / _KEY), str(directory / _CERTIFICATE)
    return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
