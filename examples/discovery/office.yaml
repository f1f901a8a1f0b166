# The devices on both segments of the office find those at home. This gateway has the public address 203.0.113.1.
name: office

interfaces:
  wan: {type: line, listen: ":7700", key_file: mesh.key}
  media-ssdp: {listen: 0.0.0.0:1900, device: eth1, group: 239.255.255.250}
  media-mdns: {listen: 0.0.0.0:5353, device: eth1, group: 224.0.0.251}
  iot-ssdp: {listen: 0.0.0.0:1900, device: eth2, group: 239.255.255.250}
  iot-mdns: {listen: 0.0.0.0:5353, device: eth2, group: 224.0.0.251}

networks:
  media-ssdp: {interface: media-ssdp}
  media-mdns: {interface: media-mdns}
  iot-ssdp: {interface: iot-ssdp}
  iot-mdns: {interface: iot-mdns}

routes:
  - {from: [media-ssdp, iot-ssdp], to: home-ssdp, idle: 10s}
  - {from: [media-mdns, iot-mdns], to: home-mdns, replies: 0}
