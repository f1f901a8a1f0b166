# Spreads DNS queries over three resolvers, and leaves out those that stop answering.
admin: 127.0.0.1:9180

networks:
  resolvers:
    hosts:
      - 192.0.2.2:53
      - 192.0.2.3:53
      - {address: 192.0.2.4:53, weight: 2}
    health:
      interval: 1s
      failures: 3
      send_hex: "6d67 0100 0001 0000 0000 0000 00 0002 0001"  # a query for the root's NS records
      expect_hex: "6d67"                                      # its id

routes:
  - from: "[::]:53"
    source: [198.51.100.0/24, "2001:db8::/32"]  # your clients; an open resolver gets abused
    to: resolvers
    replies: 1  # frees the session as soon as the answer has passed
    idle: 5s
    rate_limit: 1000/s
