# The machine with the public address. It takes one stream from the encoder, and sends each site a copy.
name: studio
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: ":7700"
    key_file: mesh.key

routes:
  - from: 127.0.0.1:5000
    to: [north-screen, south-screens]
    replies: 0
    protect: retransmit
    latency: 200ms  # about four round trips to the farthest site
