# A branch, at 203.0.113.3, with no collector. Its syslog goes to the nearest one that is up.
name: branch
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: 0.0.0.0:7700
    peers: [203.0.113.1:7700, 203.0.113.2:7700]
    key_file: mesh.key

routes:
  - from: 0.0.0.0:514
    to: logs
    replies: 0
