# The machine with the public address. It learns from the home how fast it may send there.
name: hub
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: ":7700"
    key_file: mesh.key

networks:
  phones:
    hosts: 127.0.0.1:5060
  vpn:
    hosts: 127.0.0.1:51820
