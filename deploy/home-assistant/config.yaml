name: busloom
# `make package` writes the version here, and adds the packages and ../docker/entrypoint to the folder.
version: "0"
slug: busloom
description: Brings inverters, chargers and battery monitors into Home Assistant
arch: [aarch64, amd64]
# Before Home Assistant, and so stopped after it.
startup: services
services: ["mqtt:want"]
uart: true
map: ["addon_config:rw", "ssl"]
# Held setpoints need up to 17 s to return to their safe values.
timeout: 30
options:
  name: home
  ports: []
  own_broker: false
schema:
  name: str
  ports: [str]
  own_broker: bool
