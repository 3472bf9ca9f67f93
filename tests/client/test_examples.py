import doctest
from importlib import import_module
from pkgutil import walk_packages

import synshift_client


def test_the_docstrings_examples_run(url):
    attempted = 0
    with synshift_client.Client(url) as client:
        for module in walk_packages(synshift_client.__path__, "synshift_client."):
            names = {"url": url, "client": client}
            result = doctest.testmod(import_module(module.name), extraglobs=names)
            assert result.failed == 0
            attempted += result.attempted
    assert attempted > 20
