"""What a site must have before its servers listen beyond loopback."""

from adapters.files.site_file import SiteFiles
from adapters.loopback import is_loopback


def require_tokens_beyond_loopback(files: SiteFiles) -> None:
    site = files.site
    if not is_loopback(site.http.host) and not site.tokens:
        cause = f"beyond loopback, on {site.http.host}, reading needs a token too; add one with `microgridd token`"
        raise files.error(("http", "host"), cause)
    if site.scada and not is_loopback(site.scada.host) and not site.scada.clients:
        raise files.error(("scada", "host"), "beyond loopback only named clients get answers; add a [[scada.client]]")
