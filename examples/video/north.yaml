# A site with one player, on the gateway's own machine.
name: north
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: ":7700"
    peers: 203.0.113.1:7700  # the studio
    key_file: mesh.key

networks:
  north-screen:
    hosts: 127.0.0.1:1234
