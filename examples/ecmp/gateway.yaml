# The same file on every gateway, each of which has the shared address:
#   ip address add 203.0.113.53/32 dev lo
admin: 127.0.0.1:9180

networks:
  servers:
    hosts: [192.0.2.2:5000, 192.0.2.3:5000, 192.0.2.4:5000]
    balance: hash  # every gateway chooses the same host for a client

routes:
  - from: 203.0.113.53:5000
    to: servers
