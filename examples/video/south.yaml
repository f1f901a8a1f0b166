# A site with many players, which all listen to one multicast group.
name: south
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: ":7700"
    peers: 203.0.113.1:7700  # the studio
    key_file: mesh.key
  lan: {listen: 0.0.0.0:1234, device: eth1, group: 239.1.1.1}

networks:
  south-screens:
    interface: lan
