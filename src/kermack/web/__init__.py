"""The explorer: a page, and a loopback server that answers it through the public API."""
