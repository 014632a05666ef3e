"""Stoker's own certificate, and which servers' certificates it trusts."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from stoker.adapters.drivers.base import Silent
from stoker.controller.errors import InputError
from stoker.controller.plant.protocols.opcua import OpcUaConnection

Loaded = TypeVar("Loaded")

DER = serialization.Encoding.DER
LARGEST_FILE = 1 << 20
POLICIES = (  # the strongest first; the two older ones rest on SHA-1, and are not used
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}


@dataclass(frozen=True)
class Credentials:
    """What a secure connection needs, read from its files once. `cert` and `key` are in DER."""

    mode: str
    cert: bytes
    key: bytes
    application_uri: str
    trusted: frozenset[str]

    @classmethod
    def load(cls, name: str, connection: OpcUaConnection, folder: Path) -> "Credentials":
        place = f"connections.opcua.{name}"
        cert = _load(f"{place}.cert", folder / str(connection.cert), _certificate, "certificate")
        key = _load(f"{place}.key", folder / str(connection.key), _private_key, "unencrypted RSA key")
        if key.public_key() != cert.public_key():
            raise InputError(f"{place}.key: {connection.key} is not the key of {connection.cert}")
        names = [e.value for e in cert.extensions if isinstance(e.value, x509.SubjectAlternativeName)]
        uris = [uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)]
        if not uris:
            raise InputError(f"{place}.cert: OPC UA needs a URI in the certificate's subjectAltName")
        trusted = frozenset(
            f"sha256:{entry[7:].replace(':', '').lower()}"
            if entry.startswith("sha256:")
            else _fingerprint(_load(f"{place}.trust", folder / entry, _certificate, "certificate"))
            for entry in connection.trust
        )
        plain_key = key.private_bytes(DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return cls(connection.mode, cert.public_bytes(DER), plain_key, uris[0], trusted)

    def __repr__(self) -> str:
        return f"Credentials({self.application_uri})"

    async def secure(self, client: Any) -> None:
        """The channel is bound to the certificate that is checked here, before any login is sent."""
        endpoints = await client.connect_and_get_server_endpoints()
        offered = {e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == MODES[self.mode]}
        policy = next((policy for policy in POLICIES if policy.URI in offered), None)
        if policy is None:
            raise Silent(
                f"the server does not offer {self.mode} with a policy that is still safe; check 'security'"
            )
        chain = offered[policy.URI].ServerCertificate
        server_cert = chain[: int.from_bytes(chain[2:4]) + 4]  # its issuers may follow it
        found = _fingerprint(x509.load_der_x509_certificate(server_cert))
        if found not in self.trusted:
            raise Silent(
                f"the server's certificate is not trusted; if {found} is its own, add that to 'trust'"
            )
        client.application_uri = self.application_uri
        await client.set_security(policy, self.cert, self.key, None, server_cert, MODES[self.mode])


def _fingerprint(cert: x509.Certificate) -> str:
    return f"sha256:{cert.fingerprint(hashes.SHA256()).hex()}"


def _certificate(data: bytes) -> x509.Certificate:
    return (x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate)(data)


def _private_key(data: bytes) -> RSAPrivateKey:
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    if not isinstance(key := load(data, None), RSAPrivateKey):
        raise ValueError
    return key


def _load(place: str, path: Path, parse: Callable[[bytes], Loaded], what: str) -> Loaded:
    try:
        with path.open("rb") as file:
            return parse(file.read(LARGEST_FILE))
    except OSError as error:
        raise InputError(f"{place}: cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError):
        raise InputError(f"{place}: {path} holds no {what} in PEM or DER") from None
