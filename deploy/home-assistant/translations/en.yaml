configuration:
  name:
    name: Name of this site
    description: Part of every entity's identity. Changing it makes new entities, without their history.
  ports:
    name: Ports to scan
    description: >-
      Such as /dev/serial/by-id/usb-… or tcp://192.0.2.10:12345. They are scanned only while there is no
      busloom.toml. Never name the port of a Zigbee or Z-Wave stick.
  own_broker:
    name: Use the broker in busloom.toml
    description: Leave this off to use the Mosquitto add-on, which needs no login from you.
