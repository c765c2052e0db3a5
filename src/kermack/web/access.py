"""Where the server listens, by which names it may be called, and the token that other computers need."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import secrets
import socket
import struct
import sys
from typing import NamedTuple

import kermack as km

LOOPBACK = "127.0.0.1"
_OWN = (LOOPBACK, "::1")
_ADDRESS_OF_INTERFACE = 0x8915  # Linux's SIOCGIFADDR
_ADVICE = "Give one of this computer's addresses, or 0.0.0.0 for all of them."


class Access(NamedTuple):
    """The first of the ``names`` is the one to print. With ``anywhere``, so is any address that reached us."""

    names: tuple[str, ...]
    port: int
    token: str = ""
    anywhere: bool = False

    @classmethod
    def of(cls, host: str, address: str, port: int) -> Access:
        """For a server that was asked for ``host``, and listens at ``address``."""
        if address in _OWN:
            return cls((bracketed(address), "localhost"), port)
        token = secrets.token_urlsafe(16)
        if not ipaddress.ip_address(address).is_unspecified:
            return cls((bracketed(host.lower()), bracketed(address)), port, token)
        name = socket.gethostname().lower()
        reachable = _addresses()[:1] if address == "0.0.0.0" else []
        return cls((*reachable, name, f"{name.partition('.')[0]}.local", "localhost"), port, token, True)

    @property
    def link(self) -> str:
        return f"http://{self.names[0]}:{self.port}/" + f"?token={self.token}" * bool(self.token)


def bracketed(address: str) -> str:
    """An address as it is written in a link."""
    return f"[{address}]" if ":" in address else address


def _addresses() -> list[str]:
    """This computer's addresses on its networks."""
    found: list[str] = []
    if sys.platform == "linux":  # where the computer's own name often stands for loopback
        import fcntl

        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            for _, name in socket.if_nameindex():
                with contextlib.suppress(OSError):
                    reply = fcntl.ioctl(handle, _ADDRESS_OF_INTERFACE, struct.pack("256s", name.encode()))
                    found.append(socket.inet_ntoa(reply[20:24]))
    else:
        with contextlib.suppress(OSError):
            found = socket.gethostbyname_ex(socket.gethostname())[2]
    return [each for each in found if not each.startswith(("127.", "169.254."))]


def listening(host: object, port: object) -> tuple[socket.socket, Access]:
    if isinstance(port, bool) or not isinstance(port, int) or not 0 <= port <= 65535:
        raise km.InputError(
            f"--port is {port!r:.40}", "Give a whole number up to 65535, or 0 for any free port."
        )
    if not isinstance(host, str) or not host.strip("[] ") or not host.isprintable():
        raise km.InputError(f"--host is {host!r:.40}", _ADVICE)
    host = host.strip("[] ")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None)
        if number not in (errno.EADDRINUSE, errno.EACCES):
            raise km.InputError(f'--host "{host:.60}" is not an address of this computer', _ADVICE) from None
        problem = "is in use" if number == errno.EADDRINUSE else "is not open to this user"
        raise km.InputError(
            f"port {port} {problem}", "Choose another with --port, or any free one with --port 0."
        ) from None
    # Connections inherit this. Without it, each reply's body waits 40 ms for its header to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, Access.of(host, *listener.getsockname()[:2])
