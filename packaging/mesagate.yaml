# yaml-language-server: $schema=/usr/share/mesagate/mesagate.schema.json
#
# The keys are in mesagate.yaml(5), and there are recipes in /usr/share/doc/mesagate/examples.
# After a change: systemctl reload mesagate

# Turns on `mesagate status`, `mesagate top` and /metrics.
# admin: 127.0.0.1:9180

routes:
  # A placeholder that only this machine can reach. To try it:
  #   mesagate-gen echo 127.0.0.1:7801 --duration 10s & mesagate-gen send 127.0.0.1:7800
  - from: 127.0.0.1:7800
    to: 127.0.0.1:7801
