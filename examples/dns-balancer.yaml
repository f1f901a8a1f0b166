# Spreads DNS queries over three resolvers, over UDP and TCP. A query that gets no answer goes to another of them.
admin: 127.0.0.1:9180

networks:
  resolvers:
    hosts:
      - 192.0.2.2:53
      - 192.0.2.3:53
      - {address: 192.0.2.4:53, weight: 2}
    health: {dns: example.net}  # optional: probes notice a failure and a recovery even while no client asks

routes:
  - from: ":53"
    source: [198.51.100.0/24, "2001:db8::/32"]  # your clients; an open resolver gets abused
    to: resolvers
    protocol: dns
    rate_limit: 1000/s  # for each client address
