"""The daemon's config for a plant that is served on this machine."""

import re
from typing import Any

import tomli_w

from sim.plant.scenario import Scenario
from sim.server.bms.bridges import Bridge


def served_config(
    scenario: Scenario, spi_port: int, can_port: int, mqtt_port: int, web_port: int | None = None
) -> str:
    tables: dict[str, Any] = {"version": scenario.version, **scenario.daemon_tables()}
    tables.pop("enable_line", None)  # no socket carries it
    tables["spi"] = {"link": f"tcp://127.0.0.1:{spi_port}"}
    tables["can"] = {"link": f"socketcand://127.0.0.1:{can_port}/can0"}
    return _written(tables, mqtt_port, web_port)


def watching_config(
    scenario: Scenario, bridge: Bridge, mqtt_port: int, web_port: int | None = None
) -> str:
    told = scenario.daemon_tables()
    tables = {"version": scenario.version, "pack": told["pack"]}
    tables["bms"] = {"kind": bridge.kind, "topic": bridge.root, "cells": scenario.monitor.cells}
    return _written(tables, mqtt_port, web_port)


def _written(tables: dict[str, Any], mqtt_port: int, web_port: int | None) -> str:
    tables["mqtt"] = tables.get("mqtt", {}) | {"host": "127.0.0.1", "port": mqtt_port}
    if web_port:
        tables["web"] = {"host": "127.0.0.1", "port": web_port}
    # tomli-w gives every number a line of its own.
    return re.sub(r"\[\n((?: +[-+.\de]+,\n)+) *\]", _one_line, tomli_w.dumps(tables))


def _one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[1].split()).rstrip(',')}]"
