"""The page's certificate."""

import ssl
from pathlib import Path

from stoker.controller.errors import InputError
from stoker.controller.plant.services import WebTls


def server_context(tls: WebTls, folder: Path) -> ssl.SSLContext:
    cert, key = folder / tls.cert, folder / (tls.key or tls.cert)
    for name, path in (("cert", cert), ("key", key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"connections.web.tls.{name}: cannot read {path}: {error.strerror}") from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, password="")  # with None, OpenSSL would ask at the terminal
    except OSError as error:
        cause = f"{cert} and {key} are not a PEM certificate and its unencrypted key ({error})"
        raise InputError(f"connections.web.tls.cert: {cause}") from None
    return context


def changed_at(tls: WebTls | None, folder: Path) -> int | None:
    """Tells a renewed certificate from the one in use."""
    try:
        return (folder / tls.cert).stat().st_mtime_ns if tls else None
    except OSError:
        return None
