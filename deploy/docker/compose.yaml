# Fill in `environment`, then: mkdir data && docker compose up --build --detach
services:
  busloom:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    environment:
      BUSLOOM_NAME: garage
      BUSLOOM_MQTT__URL: mqtt://192.0.2.5
      BUSLOOM_MQTT__USERNAME: busloom
      BUSLOOM_MQTT__PASSWORD: ${MQTT_PASSWORD:?write MQTT_PASSWORD=... into the file .env}
      # Links, with spaces between them. They are scanned only while data/busloom.toml is missing.
      BUSLOOM_SCAN: /host/dev/serial/by-id/usb-VictronEnergy_BV_VE_Direct_cable_VE000001-if00-port0
      # For drivers that set a device's clock.
      TZ: Europe/Berlin
    volumes:
      - ./data:/data
      # A port under `devices` would be lost for good when its cable is unplugged.
      - /dev:/host/dev:ro
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
    # The owner of ./data, and the host's group of serial ports: see `id` and `getent group dialout`.
    user: "1000:1000"
    group_add: ["20"]
    # For can:// links, and for a broker on this machine's loopback:
    # network_mode: host
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    # Held setpoints need up to 17 s to return to their safe values.
    stop_grace_period: 30s
