# Forwards UDP port 5300 of this machine to the host in DNS_SERVER:
#   DNS_SERVER=192.0.2.2:53 docker compose -f packaging/container/compose.yaml up
services:
  mesagate:
    build: {context: ../.., dockerfile: packaging/container/Containerfile}
    image: mesagate
    environment:
      MESAGATE_TO: "${DNS_SERVER:?name a host, as in 192.0.2.2:53}"
    ports: ["5300:5353/udp"]  # on a desktop, mDNS holds the machine's own 5353
    healthcheck: {test: [CMD, /usr/bin/mesagate, status], interval: 10s, timeout: 3s}  # Podman's own format has none
    read_only: true
    tmpfs: [/run/mesagate]  # for the control socket
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
