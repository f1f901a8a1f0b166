# The devices at home find those on both segments of the office, by SSDP and by mDNS. This gateway dials the office.
name: home

interfaces:
  wan: {type: line, listen: ":7700", peers: [203.0.113.1:7700], key_file: mesh.key}
  ssdp: {listen: 0.0.0.0:1900, device: eth1, group: 239.255.255.250}
  mdns: {listen: 0.0.0.0:5353, device: eth1, group: 224.0.0.251}

networks:
  home-ssdp: {interface: ssdp}
  home-mdns: {interface: mdns}

routes:
  # A search is answered by unicast, within five seconds.
  - {from: ssdp, to: [media-ssdp, iot-ssdp], reply_from: all, idle: 10s}
  # mDNS answers go to the group, and so come back by the office's route.
  - {from: mdns, to: [media-mdns, iot-mdns], replies: 0}
