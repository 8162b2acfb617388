"""The daemon under a flood of MQTT commands, on mosquitto: `python -m tests.benchmarks.flood`."""

import json
import socket
import statistics
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import paho.mqtt.client as paho

from tests.processes import Process, Served, wait_for
from tests.service.telemetry.brokers import Broker

PACK = "relay-matrix-20s"
COMMAND = f"cellbalance/{PACK}/command"
BETWEEN_S, TICK_S, PAUSES, REPEAT_S = 1.0, 0.02, 10, 1.0
# Each message's bytes, and how many go in a second.
FLOODS = [(0, 0), (50, 1000), (50, 5000), (50, 20_000), (16_000, 1000), (20_000_000, 2)]


def client_of(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    return client


def flood(port, size_bytes, per_s, over):
    """Written out by hand, as paho cannot send this fast."""
    body = len(COMMAND).to_bytes(2) + COMMAND.encode() + b'{"command": "?"}'.ljust(size_bytes)
    digits = [len(body) >> shift & 127 for shift in range(0, len(body).bit_length(), 7)]
    packet = bytes([0x30, *(digit | 128 for digit in digits[:-1]), digits[-1]]) + body
    with socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        began_s, sent = time.monotonic(), 0
        while not over.wait(TICK_S):
            due = min(int((time.monotonic() - began_s) * per_s) - sent, per_s)
            link.sendall(packet * due)
            sent += due


def pause_delays_s(user, answered):
    """Until each is answered. Like `cellbalance send`, it repeats a pause every second."""
    for number in range(PAUSES):
        time.sleep(BETWEEN_S)
        began_s = time.monotonic()
        answered[number] = threading.Event()
        while not answered[number].is_set():
            user.publish(COMMAND, json.dumps({"command": "pause", "id": number}), qos=1)
            answered[number].wait(REPEAT_S)
        yield time.monotonic() - began_s
        user.publish(COMMAND, '{"command": "resume"}')


def measure(folder, size_bytes, per_s):
    with ExitStack() as stack:

        def start(*args):
            process = stack.enter_context(Process(folder / f"{args[0]}.log", *args))
            stack.callback(process.kill)
            return process

        plant, states, answered = Served(start, folder, PACK), [], {}
        lines = ["allow_anonymous true", "log_dest none", "set_tcp_nodelay true"]
        port = stack.enter_context(Broker("mosquitto", folder, plant.mqtt_port, lines)).start().port
        daemon, user = start("service", "run", plant.config), client_of(port)
        stack.callback(user.disconnect)

        def hear(_client, _data, message):
            if message.topic.endswith("state"):
                states.append(message.payload)
            elif (number := json.loads(message.payload)["id"]) is not None:
                answered[number].set()

        user.on_message = hear
        user.subscribe([(f"cellbalance/{PACK}/{leaf}", 0) for leaf in ("state", "reply")])
        wait_for(lambda: len(states) > 2)
        over = threading.Event()
        flooding = threading.Thread(target=flood, args=(port, size_bytes, per_s, over))
        flooding.start()
        delays_ms = [1000 * delay_s for delay_s in pause_delays_s(user, answered)]
        over.set()
        flooding.join()
        seen = len(states)
        loop = json.loads(wait_for(lambda: states[seen:])[-1])["loop"]
        peak_kb = Path(f"/proc/{daemon.pid}/status").read_text().split("VmHWM:")[1].split()[0]
        return (
            f"{per_s:6} a second of {size_bytes:8} bytes: "
            f"late {loop['late_p99_ms']:.1f} ms (p99), {loop['late_worst_ms']:.1f} ms (worst), "
            f"{loop['missed_deadlines']} missed; pause {statistics.median(delays_ms):.0f} ms "
            f"(median), {max(delays_ms):.0f} ms (worst); {int(peak_kb) / 1000:.0f} MB; "
            f"{daemon.log.count('MQTT connected')} connections"
        )


if __name__ == "__main__":
    for size_bytes, per_s in FLOODS:
        with TemporaryDirectory() as folder:
            print(measure(Path(folder), size_bytes, per_s), flush=True)
