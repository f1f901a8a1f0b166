# Passes WireGuard, still encrypted, from IPv4 and IPv6 clients to a server whose address may change.
networks:
  vpn:
    hosts: vpn.example.net:51820
    resolve: 30s

routes:
  - from: "[::]:51820"
    to: vpn
    idle: 3m  # longer than the clients' PersistentKeepalive
