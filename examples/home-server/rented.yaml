# The machine with the public address. It waits for home to dial in, and learns the name `game` from it.
name: rented
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: 0.0.0.0:7700
    key_file: mesh.key

routes:
  - from: 0.0.0.0:27015
    to: game
