"""Who may see and change a running site."""

import hashlib
from ipaddress import ip_address
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from config.errors import SettingError
from config.settings import FileName, Name, Settings

Host = Annotated[str, Field(min_length=1, max_length=253)]
LONGEST_OVERRIDE_MINUTES = 31 * 1440


class Http(Settings):
    host: Host = "127.0.0.1"
    port: int = Field(default=9715, ge=0, le=65535)
    # With these it speaks TLS.
    cert_file: FileName | None = None
    key_file: FileName | None = None

    def url(self, port: int) -> str:
        """As it is reached from the same machine."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"{'https' if self.cert_file else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise SettingError(("key_file",), "give this and cert_file together")
        return self


class Token(Settings):
    """The site file holds only the hash, so reading the file gives no access."""

    name: Name
    role: Literal["operator", "viewer"]
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")

    @staticmethod
    def hash_of(secret: str) -> str:
        return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class ScadaClient(Settings):
    name: Name
    address: Annotated[str, AfterValidator(lambda text: str(ip_address(text)))]
    may_write: bool = False


class Scada(Settings):
    host: Host = "127.0.0.1"
    port: int = Field(default=5502, ge=0, le=65535)
    # How long what a client writes stays in force, unless it is written again.
    override_minutes: float = Field(default=60.0, ge=1, le=LONGEST_OVERRIDE_MINUTES)
    # The order of the devices' blocks. Without it, that of the site.
    devices: list[Name] | None = None
    clients: list[ScadaClient] = Field(default=[], alias="client", max_length=100)
