# The machine behind NAT. It dials out, so the home router needs no forwarded port.
name: home
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: 0.0.0.0:7700
    peers: 203.0.113.1:7700  # the rented machine
    key_file: mesh.key

networks:
  game:
    hosts: 127.0.0.1:27015
