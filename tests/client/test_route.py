import os

import pytest

from synshift import InputError
from synshift_client import Client, UnreachableError, route
from tests.client import proxies
from tests.client.proxies import certificate_for_localhost, in_front_of


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_"):
            monkeypatch.delenv(name)


def gap_seen_through(url, name, **options):
    """Send over HTTP, and hear of it through the subscription."""
    with Client(url, retry_for_s=0, **options) as client:
        stream = client.create_stream(name, sample_rate_hz=1000, channels=0)
        stream.send(sample_count=1000)
        stream.send(start_sample=3000, sample_count=1000)
        return next(event for event in stream.events() if event.type == "gap").end_s == 3


@pytest.mark.parametrize(
    ("address", "environment", "expected"),
    [
        ("http://rig:8000", {"https_proxy": "http://p:1"}, None),
        ("https://rig", {"https_proxy": "p:1", "http_proxy": "q:2"}, "http://p:1"),
        ("http://rig", {"ALL_PROXY": "socks://p/"}, "socks5h://p:1080"),
        ("http://rig.lab:8000", {"http_proxy": "p:1", "no_proxy": "a, .lab"}, None),
        ("http://10.1.2.3", {"http_proxy": "p:1", "no_proxy": "a,10.0.0.0/8"}, None),
        ("http://127.0.0.2", {"http_proxy": "p:1"}, None),
        ("http://localhost", {"all_proxy": "socks4://p:1"}, None),
    ],
)
def test_one_rule_chooses_the_proxy(monkeypatch, address, environment, expected):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert route.choose_proxy(route.parse_address(address), True) == expected
    assert route.choose_proxy(route.parse_address(address), False) is None


@pytest.mark.parametrize(
    ("scheme", "greet", "websocket"),
    [
        ("http", proxies.http_proxy, True),
        ("socks5", proxies.socks_proxy, True),
        ("http", proxies.proxy_without_tunnels, False),
    ],
)
def test_data_and_events_both_pass_a_proxy(url, scheme, greet, websocket):
    with in_front_of(url, greet) as front:
        assert gap_seen_through(url, greet.__name__, proxy=f"{scheme}://127.0.0.1:{front.port}")
    assert b"/chunks" in front.passed
    assert b"/events" in front.passed
    assert (b"Upgrade: websocket" in front.passed) == websocket


def test_a_proxy_for_https_carries_nothing_of_http(url, monkeypatch):
    monkeypatch.setattr(route, "_is_exempt", lambda _: False)
    with in_front_of(url, lambda _: None) as front:
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{front.port}")
        assert gap_seen_through(url, "direct")


def test_data_and_events_trust_the_same_certificates(url, tmp_path, monkeypatch):
    certificate = certificate_for_localhost(tmp_path / "lab.pem")
    with in_front_of(url, certificate=certificate) as front:
        secure = f"https://localhost:{front.port}"
        with pytest.raises(UnreachableError, match="SSL_CERT_FILE"):
            gap_seen_through(secure, "untrusted")
        assert gap_seen_through(secure, "trusted", verify=certificate)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert gap_seen_through(secure, "trusted-by-environment")


def test_an_unusable_route_is_named_and_keeps_its_password(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"verify: .*absent\.pem"):
        Client("https://localhost", verify=tmp_path / "absent.pem")
    with pytest.raises(InputError, match="HTTP or SOCKS5") as caught:
        Client(proxy="socks4://me:secret@127.0.0.1:1")
    assert "secret" not in str(caught.value)
    monkeypatch.setattr(route, "find_spec", lambda _: None)
    with pytest.raises(InputError, match="pip install socksio python-socks"):
        Client(proxy="socks5://127.0.0.1:1")
