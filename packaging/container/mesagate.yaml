# The image's own config: one route, which the environment describes. Mount another file over it for anything more.
admin: "${MESAGATE_ADMIN:-127.0.0.1:9180}"
routes:
  - from: "${MESAGATE_FROM:-:5353}"  # the container has its own ports, so mDNS is not in the way
    to: "${MESAGATE_TO}"
