# The main office, at 203.0.113.1. While its collector is dead, `logs` is the one at the standby site.
name: main
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: 0.0.0.0:7700
    peers: [203.0.113.2:7700, 203.0.113.3:7700]
    key_file: mesh.key

networks:
  logs:
    hosts: 127.0.0.1:1514
    # A collector never answers. It counts as dead when its port refuses the probes, which it logs otherwise.
    health: {interval: 1s, failures: 3, send: "<15>mesagate: probe"}

routes:
  - from: 0.0.0.0:514
    to: logs
    replies: 0
