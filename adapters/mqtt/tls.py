"""The certificates of an encrypted link, loaded early so that a bad file is named at the start."""

import ssl
from pathlib import Path

from stoker.controller.errors import InputError
from stoker.controller.plant.wiring import Tls


def tls_context(tls: Tls, folder: Path) -> ssl.SSLContext:
    ca, cert, key = (_file(folder, name, getattr(tls, name)) for name in ("ca", "cert", "key"))
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"connections.mqtt.tls.ca: {ca} holds no usable PEM certificate ({error})") from None
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")  # with None, OpenSSL would ask at the terminal
    except OSError as error:
        cause = f"{cert} and {key or cert} are not a PEM certificate and its unencrypted key ({error})"
        raise InputError(f"connections.mqtt.tls.cert: {cause}") from None
    return context


def _file(folder: Path, key: str, name: str | None) -> Path | None:
    if name is None:
        return None
    try:
        (folder / name).open("rb").close()
    except OSError as error:
        raise InputError(
            f"connections.mqtt.tls.{key}: cannot read {folder / name}: {error.strerror}"
        ) from None
    return folder / name
