"""Brokers on loopback that a test can kill, freeze and restart, and a client to listen with."""

import getpass
import json
import socket
import subprocess
import sys

import paho.mqtt.client as paho

from tests.processes import ROOT, free_port, need, wait_for

KINDS = ["amqtt", "mosquitto"]


class Broker:
    def __init__(self, kind, folder, port=None, lines=("allow_anonymous true",)):
        self.kind, self.port, self.process = kind, port or free_port(), None
        self._command = [sys.executable, "-m", "sim.demo.broker", str(self.port)]
        if kind == "mosquitto":
            path = folder / f"mosquitto-{self.port}.conf"
            head = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
            path.write_text("\n".join([*head, *lines, ""]))
            self._command = [need("mosquitto"), "-c", path]

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=ROOT)
        wait_for(self._listening)
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def _listening(self):
        assert self.process.poll() is None, "the broker did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Listener:
    """Plain paho on a thread of its own, so it shares nothing with the client under test."""

    def __init__(self, port, *topics):
        self.messages, granted = [], []
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.on_subscribe = lambda *_: granted.append(True)
        client.connect("127.0.0.1", port)
        client.subscribe([(topic, 0) for topic in topics])
        client.loop_start()
        wait_for(lambda: granted)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False, qos=1):
        self._client.publish(topic, payload, qos, retain).wait_for_publish(60)

    def flood(self, topic, payload, count):
        for _ in range(count):
            self._client.publish(topic, payload)

    def raw(self, leaf):
        return [m.payload.decode() for m in list(self.messages) if m.topic.endswith(f"/{leaf}")]

    def heard(self, leaf):
        return [json.loads(payload) for payload in self.raw(leaf)]

    def newest(self, leaf):
        return json.loads(payloads[-1]) if (payloads := self.raw(leaf)) else {}

    def reply(self, id):
        return wait_for(lambda: next((r for r in self.heard("reply") if r["id"] == id), None))


def certificates(folder):
    """An authority, and what it signed for `server` (127.0.0.1) and `client`; also a `stranger`."""

    def make(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}"]
        command = [need("openssl"), "req", "-x509", *key, *files, *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for authority in ("ca", "stranger"):
        make(authority)  # as in mosquitto's recipe, with no key usage extension
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", *signed)
