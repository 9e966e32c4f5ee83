"""TLS for a scheduler and its workers. Without it, anyone who reaches them can run code as the user."""

import os
from pathlib import Path
from typing import Any

_KEY, _CERTIFICATE = "key.pem", "certificate.pem"


def make_keys(directory: Path) -> Any:
    """A new key in a directory that only the user can enter. Gives dask's Security."""
    from distributed.security import Security

    security = Security.temporary()
    directory.mkdir(mode=0o700, exist_ok=True)
    directory.chmod(0o700)
    for name, content in [(_KEY, security.tls_worker_key), (_CERTIFICATE, security.tls_worker_cert)]:
        with open(directory / name, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(content)
    return security


def key_options(directory: Path) -> list[str]:
    key, certificate = str(directory / _KEY), str(directory / _CERTIFICATE)
    return ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
