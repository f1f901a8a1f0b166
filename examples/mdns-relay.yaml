# Lets the devices on two segments discover each other.
interfaces:
  home: {listen: 0.0.0.0:5353, device: eth1, group: 224.0.0.251}
  guest: {listen: 0.0.0.0:5353, device: eth2, group: 224.0.0.251}

networks:
  home-devices: {interface: home}
  guest-devices: {interface: guest}

routes:
  - {from: home, to: guest-devices, replies: 0}
  - {from: guest, to: home-devices, replies: 0}
