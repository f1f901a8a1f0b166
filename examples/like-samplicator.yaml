# Does the work of `samplicate -S -p 2055 -c FILE`, where FILE is:
#
#   198.51.100.0/255.255.255.0: 192.0.2.10/2055 192.0.2.11/9995
#   0.0.0.0/0.0.0.0: 192.0.2.12/2055
#
# `transparent` is -S: the collectors see the exporter's address. It needs CAP_NET_RAW.
networks:
  billing: {hosts: 192.0.2.10:2055, client_address: transparent}
  security: {hosts: 192.0.2.11:9995, client_address: transparent}
  archive: {hosts: 192.0.2.12:2055, client_address: transparent}

routes:
  # Only the route with the longest matching prefix applies, so this one names the archive too.
  - from: 0.0.0.0:2055
    source: 198.51.100.0/24
    to: [billing, security, archive]
    replies: 0
  - from: 0.0.0.0:2055
    to: archive
    replies: 0
