"""The reference and the tests for a pattern made of single links, whatever showed them."""
