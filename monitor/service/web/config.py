"""The section [http] of the configuration."""

import re
from ipaddress import ip_network
from typing import Self

from pydantic import Field, IPvAnyNetwork, SecretStr, field_validator, model_validator

from bubblewatch.core.options import Section

_PUBLIC_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w./~%-]*)?")


class HttpConfig(Section):
    listen: str = Field(default="127.0.0.1:9464", description="HOST:PORT, or `off`.")
    token: SecretStr | None = Field(
        default=None, min_length=1, description="Needed to read the pages, the API and the metrics. It allows no write."
    )
    write_token: SecretStr | None = Field(
        default=None, min_length=1, description="Needed to acknowledge, comment and mute. Without it, writes are off."
    )
    public_url: str | None = Field(
        default=None, description="The desk's address. Every alert and notice then gains `url`, its series' page."
    )
    user_header: str | None = Field(
        default=None, pattern=r"^[A-Za-z0-9-]+$", description="The header in which a trusted proxy names the user."
    )
    trusted_proxies: list[IPvAnyNetwork] = Field(
        default=[ip_network("127.0.0.1"), ip_network("::1")],
        description="The addresses or networks from which `user_header` is believed.",
    )

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: str | None) -> str | None:
        if url is not None and not _PUBLIC_URL.fullmatch(url):
            raise ValueError("write the desk's address, such as https://desk.example.com, with no password or query")
        return url

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        _, _, port = listen.rpartition(":")
        if listen != "off" and not (port.isdecimal() and int(port) < 65_536):
            raise ValueError("write HOST:PORT, such as 127.0.0.1:9464, or 'off'")
        return listen

    @model_validator(mode="after")
    def _check_tokens(self) -> Self:
        if self.write_token and self.write_token == self.token:
            raise ValueError("write_token is the same as token, so every reader could write: choose another")
        return self
