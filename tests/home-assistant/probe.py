#!/usr/bin/env python3
"""Runs a real Home Assistant against an MQTT broker, steered line by line.

It prints `{}` once Home Assistant has sent its birth message. Each line on standard input is then answered
with one line of JSON, and the end of input stops it:

    {"call": "number.set_value", "data": {...}}   ->   {"error": null}
    "states"                                      ->   {entity id: state}
    "report"                                      ->   {"version", "devices", "entities", "log", "issues"}

`setup`, beside this file, installs what it needs.
"""

import argparse
import asyncio
import json
import logging
import os
import socket
import sys
import tempfile
from pathlib import Path
from typing import Any

LOOPBACK = "127.0.0.1"
START_TIMEOUT = 240

# Home Assistant is installed apart from the type checker.
Hass = Any
Json = dict[str, Any]


class CannotRun(Exception):
    pass


def enter_venv() -> None:
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    home = Path(os.environ.get("HA_HOME") or Path(cache) / "busloom-ha").resolve()
    if Path(sys.prefix).resolve() == home / "venv":
        return
    if not (home / "core.stamp").exists():
        raise CannotRun(f"Home Assistant is not installed in {home}; run setup first")
    python = str(home / "venv/bin/python")
    os.execv(python, [python, "-I", __file__, *sys.argv[1:]])


def parse_args() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", required=True, type=int, help="the broker's port on loopback")
    parser.add_argument("--serve", type=int, metavar="PORT",
                        help="serve the web interface on loopback, without login (needs setup --frontend)")
    return parser.parse_args()


class LogCollector(logging.Handler):
    """Keeps every warning and error of any logger; equal lines are counted."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: dict[tuple[str, ...], Json] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.exc_info and record.exc_info[1]:
            message += f" [{record.exc_info[0].__name__}: {record.exc_info[1]}]"
        line = {"level": record.levelname, "logger": record.name, "message": message}
        self.lines.setdefault(tuple(line.values()), {**line, "count": 0})["count"] += 1


def write_store(config_dir: str, key: str, version: int, minor_version: int, data: Json) -> None:
    path = Path(config_dir, ".storage", key)
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(
        {"key": key, "version": version, "minor_version": minor_version, "data": data}))


def free_port() -> int:
    with socket.socket() as sock:
        sock.bind((LOOPBACK, 0))
        return int(sock.getsockname()[1])


async def start(hass: Hass, args: argparse.Namespace) -> None:
    """Loads the core and MQTT only. The stock start-up would add analytics and more."""
    from homeassistant import bootstrap, config_entries, core_config, loader, setup
    from homeassistant.components.http import config as http
    from homeassistant.components.network import util as network

    # Home Assistant finds its own address by pointing a socket at a public one.
    network.async_get_source_ip = lambda target: LOOPBACK

    # MQTT depends on the HTTP server, which by default listens on every interface.
    config_dir = hass.config.config_dir
    server = http.HTTP_STORAGE_SCHEMA(
        {"server_host": [LOOPBACK], "server_port": args.serve or free_port()})
    write_store(config_dir, "http", http.STORAGE_VERSION, http.STORAGE_MINOR_VERSION,
                {"stable": server, "pending": None, "yaml_migration_done": True})
    Path(config_dir, "configuration.yaml").write_text("{}\n")

    core: Json = {"name": "Probe", "time_zone": "UTC", "unit_system": "metric", "country": "DE"}
    domains = ["homeassistant", "persistent_notification"]
    if args.serve:
        core["auth_providers"] = [{"type": "trusted_networks", "allow_bypass_login": True,
                                   "trusted_networks": [LOOPBACK]}]
        write_store(config_dir, "onboarding", 4, 1,
                    {"done": ["user", "core_config", "analytics", "integration"]})

    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)

    async def load(domain: str) -> None:
        if not await setup.async_setup_component(hass, domain, {}):
            raise CannotRun(f"the {domain} integration did not load")

    for domain in domains:
        await load(domain)
    await core_config.async_process_ha_core_config(hass, core)
    if args.serve:
        await hass.auth.async_create_user("Probe", group_ids=["system-admin"])
        for domain in ("frontend", "labs"):
            await load(domain)
    await load("mqtt")
    await hass.async_start()


async def connect(hass: Hass, host: str, port: int) -> str:
    """Adds the broker through the form a user fills in, then awaits the birth message."""
    from homeassistant.components import mqtt

    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    flow = await hass.config_entries.flow.async_configure(flow["flow_id"], {
        "broker": host, "port": port,
        "other_settings": {"set_ca_cert": "off", "set_client_cert": False}})
    if flow["type"] != "create_entry":
        raise CannotRun(f"broker {host}:{port}: {flow.get('errors')}")
    born = asyncio.Event()

    async def on_status(message: Any) -> None:
        if message.payload == "online" and not message.retain:
            born.set()

    unsubscribe = await mqtt.async_subscribe(hass, "homeassistant/status", on_status)
    await born.wait()
    unsubscribe()
    return str(flow["result"].entry_id)


def current_states(hass: Hass) -> Json:
    return {s.entity_id: s.state for s in sorted(hass.states.async_all(), key=lambda s: s.entity_id)}


async def call(hass: Hass, service: str, data: Json) -> str | None:
    # Home Assistant itself skips such a target without raising an error.
    target = data.get("entity_id")
    if target and current_states(hass).get(target) in (None, "unavailable"):
        return f"{target} is missing or unavailable"
    try:
        await hass.services.async_call(*service.split("."), data, blocking=True)
    except Exception as error:  # noqa: BLE001 - whatever it is, the test is told
        return f"{type(error).__name__}: {error}"
    return None


def describe_devices(hass: Hass, entry_id: str) -> tuple[list[Json], dict[Any, str]]:
    from homeassistant.helpers import device_registry as dr

    registry = dr.async_get(hass)
    found = [*dr.async_entries_for_config_entry(registry, entry_id),
             *dr.async_child_entries_for_config_entry(registry, entry_id)]
    # Registry ids are random, so the report refers to a device by its first identifier.
    keys = {d.id: min((i for _, i in d.identifiers), default=d.id) for d in found}
    fields = ("name", "manufacturer", "model", "model_id", "serial_number", "sw_version",
              "hw_version", "configuration_url")
    devices = [{
        "device": keys[d.id],
        "id": d.id,
        "identifiers": sorted(i for _, i in d.identifiers),
        "connections": sorted(getattr(d, "connections", ())),
        **{field: getattr(d, field, None) for field in fields},
        "via_device": keys.get(getattr(d, "via_device_id", None)),
        "parent_device": keys.get(getattr(d, "parent_device_id", None)),
    } for d in found]
    return sorted(devices, key=lambda d: d["device"]), keys


def describe_entities(hass: Hass, device_keys: dict[Any, str]) -> list[Json]:
    from homeassistant.helpers import entity_registry as er

    registry = er.async_get(hass)
    entities = []
    # Disabled entities have no state; entities without unique_id have no registry entry.
    for entity_id in sorted({*registry.entities, *hass.states.async_entity_ids()}):
        entry, state = registry.async_get(entity_id), hass.states.get(entity_id)
        if state:
            attributes = dict(state.attributes)
        else:
            attributes = {**(entry.capabilities or {}),
                          "unit_of_measurement": entry.unit_of_measurement,
                          "device_class": entry.original_device_class}
        entities.append({
            "entity_id": entity_id,
            "unique_id": entry and entry.unique_id,
            "name": state.name if state else entry.original_name,
            "device": entry and device_keys.get(entry.device_id),
            "state": state and state.state,
            "available": bool(state) and state.state != "unavailable",
            "disabled": bool(entry and entry.disabled),
            "entity_category": entry and entry.entity_category,
            "attributes": attributes,
        })
    return entities


def describe_issues(hass: Hass) -> list[Json]:
    from homeassistant.helpers import issue_registry as ir

    return [{"domain": i.domain, "issue_id": i.issue_id, "severity": i.severity,
             "key": i.translation_key, "details": i.translation_placeholders}
            for i in ir.async_get(hass).issues.values()]


def answer(value: Json) -> None:
    print(json.dumps(value, default=str), flush=True)


async def run(args: argparse.Namespace, config_dir: str, log: LogCollector) -> None:
    from homeassistant import const, core

    hass = core.HomeAssistant(config_dir)
    try:
        async with asyncio.timeout(START_TIMEOUT):
            await start(hass, args)
            entry_id = await connect(hass, LOOPBACK, args.port)
        answer({})
        while line := await asyncio.to_thread(sys.stdin.readline):
            step = json.loads(line)
            if step == "states":
                answer(current_states(hass))
            elif step == "report":
                devices, keys = describe_devices(hass, entry_id)
                answer({"version": const.__version__, "devices": devices,
                        "entities": describe_entities(hass, keys),
                        "log": list(log.lines.values()), "issues": describe_issues(hass)})
            else:
                answer({"error": await call(hass, step["call"], step["data"])})
    finally:
        await hass.async_stop(force=True)


def main() -> None:
    args = parse_args()
    enter_venv()
    log = LogCollector()
    logging.getLogger().addHandler(log)
    with tempfile.TemporaryDirectory(prefix="ha-probe-") as config_dir:
        asyncio.run(run(args, config_dir, log))


if __name__ == "__main__":
    main()
