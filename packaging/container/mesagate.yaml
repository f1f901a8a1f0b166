# The image's own config: one route, which the environment describes. Mount another file over it for anything more.
admin: "${MESAGATE_ADMIN:-127.0.0.1:9180}"
routes:
  - from: "${MESAGATE_FROM:-:5300}"
    to: "${MESAGATE_TO}"
