"""How a service is reached: its address, the proxy and the certificates to trust.

httpx and websockets each have rules of their own for these, and the rules differ. They are decided
once here and given to both, so that alarms arrive wherever data can be sent.
"""

import os
import ssl
import urllib.request
from contextlib import suppress
from importlib.util import find_spec
from ipaddress import ip_address, ip_network
from pathlib import Path

import certifi
import httpx

from synshift.errors import InputError

Trust = bool | str | os.PathLike[str] | ssl.SSLContext

_PROXY_SCHEMES = ("http", "https", "socks5", "socks5h")
_SOCKS_PACKAGES = {"socksio": "socksio", "python_socks": "python-socks"}


def parse_address(url: str) -> httpx.URL:
    """A service's address, or an `InputError` that says what is wrong with it."""
    cure = "give the service's address, such as http://127.0.0.1:8000"
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InputError("url", f"{error}; {cure}") from error
    if address.userinfo or address.query:
        raise InputError("url", f"holds a user name or a query; {cure}, and the token apart")
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise InputError("url", f"is {url!r}; {cure}")
    return address.copy_with(fragment=None)


def choose_proxy(address: httpx.URL, proxy: str | bool) -> httpx.URL | None:
    """The proxy that was given or, for True, the one that the environment names for `address`."""
    if not proxy:
        return None
    if isinstance(proxy, str):
        return _parse_proxy(proxy, "proxy")
    if _is_exempt(address):
        return None
    known = urllib.request.getproxies()
    for scheme in (address.scheme, "all"):
        if scheme in known:
            return _parse_proxy(known[scheme], f"{scheme}_proxy")
    return None


def tls_context(verify: Trust) -> ssl.SSLContext:
    """The certificates to trust. True means the system's and certifi's, or SSL_CERT_FILE's."""
    if isinstance(verify, ssl.SSLContext):
        return verify
    if verify is False:
        return httpx.create_ssl_context(verify=False)
    field = "verify"
    if verify is True:
        named = [name for name in ("SSL_CERT_FILE", "SSL_CERT_DIR") if os.environ.get(name)]
        if not named:
            # An institute's own authority is in the system's store, which some Pythons leave empty.
            context = ssl.create_default_context()
            context.load_verify_locations(certifi.where())
            return context
        field, verify = named[0], os.environ[named[0]]
    try:
        if Path(verify).is_dir():
            return ssl.create_default_context(capath=verify)
        return ssl.create_default_context(cafile=verify)
    except OSError as error:
        raise InputError(field, f"{verify} is not a file of PEM certificates ({error})") from error


def _is_exempt(address: httpx.URL) -> bool:
    """Whether `no_proxy` lists the host, or it is this machine, which no proxy could reach."""
    with suppress(ValueError):
        host = ip_address(address.host)
        for entry in urllib.request.getproxies_environment().get("no", "").split(","):
            with suppress(ValueError):
                if host in ip_network(entry.strip(), strict=False):
                    return True
        if host.is_loopback:
            return True
    return address.host == "localhost" or bool(urllib.request.proxy_bypass(address.netloc.decode()))


def _parse_proxy(text: str, field: str) -> httpx.URL:
    # The text may hold a password, so no error repeats it.
    scheme, _, rest = text.strip().rpartition("://")
    scheme = {"": "http", "socks": "socks5h"}.get(scheme.lower(), scheme.lower())
    cure = "give one such as http://proxy:3128 or socks5://proxy:1080"
    try:
        proxy = httpx.URL(f"{scheme}://{rest}")
    except httpx.InvalidURL:
        raise InputError(field, f"is not a proxy's address; {cure}") from None
    if scheme not in _PROXY_SCHEMES or not proxy.host or (proxy.port or 0) > 65535:
        raise InputError(field, f"is not the address of an HTTP or SOCKS5 proxy; {cure}")
    if scheme.startswith("socks"):
        if missing := [name for module, name in _SOCKS_PACKAGES.items() if not find_spec(module)]:
            raise InputError(field, f"names a SOCKS proxy; run pip install {' '.join(missing)}")
        # httpx always has the proxy look up the host's name; this makes websockets do so too.
        proxy = proxy.copy_with(scheme="socks5h", port=proxy.port or 1080)
    return proxy.copy_with(path="", query=None, fragment=None)
