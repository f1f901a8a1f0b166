# Gives three collectors a copy of every NetFlow or IPFIX datagram.
networks:
  # Each exporter stays with one host of the pair, which therefore knows its templates.
  analysis:
    hosts: [192.0.2.20:2055, 192.0.2.21:2055]
    balance: hash
    # A collector never answers a datagram, so ask its status page. Without one, write `tcp: PORT`, or remove the line.
    health: {http: ":8080/healthz", rise: 2}

routes:
  - from: 0.0.0.0:2055
    to: [192.0.2.10:2055, 192.0.2.11:9995, analysis]
    replies: 0
    idle: 1h  # outlasts an exporter's pauses, so that the collectors keep seeing one source port for it
