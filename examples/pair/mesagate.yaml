# The same on both machines of a pair. keepalived moves 198.51.100.10, which clients send to, and 192.0.2.10, which the
# hosts see, from one machine to the other.
admin: 127.0.0.1:9180

networks:
  game:
    hosts: [192.0.2.2:27015, 192.0.2.3:27015]
    bind: 192.0.2.10     # both machines send from the same address,
    source_port: client  # and from the same port,
    balance: hash        # to the same host
  resolvers:
    hosts: [192.0.2.2:53, 192.0.2.3:53]
    bind: 192.0.2.10
    health: {dns: example.net}

# These listen on all addresses, so the standby's sockets are open before its address comes.
routes:
  - {from: ":27015", to: game}
  - {from: ":53", source: 198.51.100.0/24, to: resolvers, protocol: dns}
