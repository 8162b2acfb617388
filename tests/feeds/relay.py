"""A round trip through a broker that keeps step with simulated time.

It speaks just enough MQTT 3.1.1, as a month of messages would take paho many minutes.
"""

import socket


def _text(text):
    return len(data := text.encode()).to_bytes(2, "big") + data


def _packet(kind, body):
    head, size = [kind], len(body)
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    return bytes([*head, size]) + body


class Relay:
    def __init__(self, port):
        self._socket = socket.create_connection(("127.0.0.1", port), 60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = self._socket.makefile("rb")
        self._socket.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text("relay")))
        self._socket.sendall(_packet(0x82, b"\0\1" + _text("#") + b"\0"))
        assert (self._read(), self._read()) == (b"\0\0", b"\0\1\0")

    def close(self):
        self._stream.close()
        self._socket.close()

    def __call__(self, pairs):
        self._socket.sendall(b"".join(_packet(0x30, _text(t) + p.encode()) for t, p in pairs))
        bodies = (self._read() for _ in pairs)
        return [(b[2 : 2 + b[1]].decode(), b[2 + b[1] :]) for b in bodies]

    def _read(self):
        _, byte = self._stream.read(2)
        size, shift = byte & 127, 7
        while byte > 127:
            [byte] = self._stream.read(1)
            size, shift = size | (byte & 127) << shift, shift + 7
        return self._stream.read(size)
