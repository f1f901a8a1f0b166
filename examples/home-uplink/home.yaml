# A home whose line carries 5 Mbit/s up and 20 Mbit/s down. Calls stay clear however busy the tunnel is.
name: home
admin: 127.0.0.1:9180

interfaces:
  wan:
    type: line
    listen: ":7700"
    peers: 203.0.113.1:7700  # the hub
    key_file: mesh.key
    bandwidth: {out: 4.8Mbit/s, in: 19Mbit/s}  # a little less than the line carries; or `auto`

routes:
  - from: 0.0.0.0:5060
    to: phones
    priority: high
    dscp: 46  # EF, which some routers and Wi-Fi send first
  - from: 127.0.0.1:51821  # the Endpoint of WireGuard on this machine
    to: vpn
    idle: 3m  # longer than its PersistentKeepalive
