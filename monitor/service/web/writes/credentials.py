"""Tells who is asking: by a token, by a browser's login, or by a trusted proxy's header.

A login is a signed cookie and needs no storage. So it holds on every member, and ends when `write_token` changes.
"""

import base64
import hashlib
import hmac
import secrets
import time
from contextlib import suppress
from ipaddress import IPv6Address, ip_address
from typing import NamedTuple

from fastapi import Request
from pydantic import SecretStr

from bubblewatch.service.web.config import HttpConfig

COOKIE = "bubblewatch_login"
LOGIN_SECONDS = 30 * 86_400


class Login(NamedTuple):
    user: str
    form_token: str  # every form must send this back, which another site cannot do


def bearer_token(request: Request) -> bytes | None:
    return _credentials(request, "bearer")


def basic_password(request: Request) -> bytes | None:
    encoded = _credentials(request, "basic")
    if encoded is not None:
        with suppress(ValueError):
            _user, _, password = base64.b64decode(encoded).partition(b":")
            return password
    return encoded


def is_token(offered: bytes | None, token: SecretStr | None) -> bool:
    if offered is None or token is None:
        return False
    # Digests have one length, so the time taken tells nothing of the token's.
    return hmac.compare_digest(hashlib.sha256(offered).digest(), hashlib.sha256(_as_bytes(token)).digest())


def new_cookie(user: str, write_token: SecretStr) -> str:
    content = f"{user.encode().hex()}.{int(time.time()) + LOGIN_SECONDS}.{secrets.token_hex(8)}"
    return f"{content}.{_signature(write_token, 'login', content)}"


def login_of(request: Request, http: HttpConfig) -> Login | None:
    """Return the browser's login, or None if its cookie is missing, forged or too old."""
    content, _, signature = request.cookies.get(COOKIE, "").rpartition(".")
    if http.write_token is None or not content:
        return None
    if not hmac.compare_digest(signature.encode(), _signature(http.write_token, "login", content).encode()):
        return None
    user, expiry, _random = content.split(".")
    if int(expiry) < time.time():
        return None
    return Login(
        user=proxy_user(request, http) or bytes.fromhex(user).decode(),
        form_token=_signature(http.write_token, "form", content),
    )


def proxy_user(request: Request, http: HttpConfig) -> str | None:
    """Return the user that a trusted proxy names. That allows nothing: it only says who acts."""
    if http.user_header is None or request.client is None:
        return None
    peer = ip_address(request.client.host)
    if isinstance(peer, IPv6Address):
        peer = peer.ipv4_mapped or peer
    if not any(peer in network for network in http.trusted_proxies):
        return None
    names = request.headers.getlist(http.user_header)  # a proxy that appends puts its own value last
    if not names:
        return None
    return names[-1].encode("latin-1").decode(errors="replace").strip() or None


def _credentials(request: Request, scheme: str) -> bytes | None:
    given_scheme, _, text = request.headers.get("Authorization", "").partition(" ")
    return text.strip().encode("latin-1", errors="replace") if given_scheme.lower() == scheme else None


def _signature(write_token: SecretStr, purpose: str, content: str) -> str:
    return hmac.new(_as_bytes(write_token), f"{purpose}:{content}".encode(), hashlib.sha256).hexdigest()


def _as_bytes(token: SecretStr) -> bytes:
    return token.get_secret_value().encode(errors="surrogateescape")
