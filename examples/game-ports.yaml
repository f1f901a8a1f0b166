# Publishes a range of game servers port for port: 27000 goes to 37000, 27001 to 37001, and so on.
routes:
  - from: 0.0.0.0:27000-27100
    to: 192.0.2.9:37000-37100
    priority: high
    idle: 2m
    rate_limit: 500/s
