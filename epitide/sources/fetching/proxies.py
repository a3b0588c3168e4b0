"""The environment's proxies and certificates, which httpx reads whenever a client is made, even for loopback."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Final

import httpx

from epitide.errors import InputError

_PROXY_VARIABLES: Final = "http_proxy", "https_proxy", "all_proxy"
_BRACKETED: Final = re.compile(r"\[([0-9A-Fa-f:.]+)\](:\d+)?")


def prepare_environment() -> None:
    """Respell what other programs accept and httpx does not, for Prefect's clients too. Refuse what cannot work."""
    for name, value in list(os.environ.items()):
        if name.lower() == "no_proxy":
            os.environ[name] = ",".join(filter(None, map(_exemption, value.replace(",", " ").split())))
        elif name.lower() in _PROXY_VARIABLES and value:
            os.environ[name] = _proxy(name, value)
    if (bundle := os.environ.get("SSL_CERT_FILE")) and not Path(bundle).is_file():
        raise InputError(f"SSL_CERT_FILE names {bundle}, which is not a file. Correct it, or unset it.")


def _proxy(name: str, address: str) -> str:
    address = re.sub("^socks://", "socks5://", address.strip())
    try:
        httpx.Proxy(address if "://" in address else f"http://{address}")
    except (ValueError, httpx.InvalidURL):  # The address is not quoted, since it can hold a password.
        raise InputError(
            f"{name} is not the address of an http://, https://, socks5:// or socks5h:// proxy. "
            "Correct it, or unset it."
        ) from None
    return address


def _exemption(entry: str) -> str | None:
    """None for what httpx cannot match, such as a range of IPv6 addresses."""
    if bracketed := _BRACKETED.fullmatch(entry):
        return f"all://{entry}" if bracketed[2] else bracketed[1]
    try:
        network = ipaddress.IPv6Network(entry, strict=False)
    except ValueError:
        pass
    else:
        return str(network.network_address) if network.num_addresses == 1 else None
    try:
        httpx.URL(entry if "://" in entry else f"all://*{entry}")
    except httpx.InvalidURL:
        return None
    return entry
