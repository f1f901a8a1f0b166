// A config that gives every key, in at least one place, a value other than its default.
#pragma once

namespace mesagate::test {

inline constexpr const char* kEverything = R"(version: 1
name: edge-1  # this gateway
admin: 127.0.0.1:9180
admin_names: [gw1.example.net]
control: /run/mesagate/control
log: {level: debug, format: json, sessions: true}
dispatchers: 2
realtime: true
limits: {sessions: 1000, connections: 100, memory: 32MiB}
offload: [eth0, eth1]
gso: false

interfaces:
  dns:
    listen: "[::]:53"
  games:
    listen: 0.0.0.0:27000-27100
  mdns-guest:
    listen: 0.0.0.0:5353
    device: eth2
    wait: true
    group: 224.0.0.251
    ttl: 8
  tv: {listen: "[::]:1234", device: eth1, group: "2001:db8::7@ff3e::8000:1"}
  wan:
    type: line
    listen: 0.0.0.0:7700
    peers: [gw2.example.net:7700]
    key_file: mesh.key
    hello: 2s
    mtu: 1400
    uplinks: [eth0, {from: 192.0.2.77, standby: true, bandwidth: auto}]
    bandwidth: {out: 4.8Mbit/s, in: 20Mbit/s}
  guests:
    type: line
    listen: 0.0.0.0:7702
    identity_file: [new.id, old.id]
    trust:
      home:
        key: mesagate-public1:MeAwP9ZBjS+MDni5HyLoyu0Pvkhlbc9HZ+SDT3Abj2I=
        address: 198.51.100.7:7702
        offers: [game]
        reaches: []
  office:
    type: lan
    listen: 0.0.0.0:7701
    device: eth1
    key_file: mesh.key
    standby: true

networks:
  resolvers:
    hosts: [192.0.2.2:53, {address: ns2.example.net:53, weight: 2}]
    balance: hash
    health: {interval: 2s, failures: 4, send: "ping", expect: "pong"}
    resolve: 10s
    client_address: none
    export: true
  boot:
    hosts: [192.0.2.3:69]
    health: {send_hex: "00 01", expect_hex: "00 05"}
    client_address: proxy-v2
    follow_port: true
    source_port: client
    export: false
  collectors:
    hosts:
      - {address: logs.example.net:514, expand: true}
      - {srv: _syslog._udp.example.net, weight: 0}
      - {address: 192.0.2.8, backup: true}
    bind: [192.0.2.1, "2001:db8::1"]
    device: eth1
    mark: 7
    health: {tcp: 514, rise: 2, timeout: 500ms}
  names:
    hosts: [192.0.2.4:53]
    health: {dns: example.net}
  web:
    hosts: [{address: 192.0.2.20:443, server_id: "0a"}]
    balance: quic
    health: {http: ":8080/healthz"}
  guests: {interface: mdns-guest}
  lab: {via: gw2}

routes:
  - from: dns
    source: [192.0.2.0/24]
    to: resolvers
    priority: high
    idle: 20s
    replies: 1
    rate_limit: 1000/s
    max_sessions: {per_source: 100, total: 20000}
    bandwidth: {per_source: 1.5Mbit/s, total: 1Gbit/s}
    amplification: 3
    source_bits: {ipv4: 24, ipv6: 56}
    dscp: keep
    fragment: false
  - from: games
    to: 192.0.2.9:37000-37100
    dscp: 46
  - from: 0.0.0.0:443
    server_name: [example.net, "*.example.net"]
    to: 192.0.2.20:443
  - from: 0.0.0.0:514
    to: [central-logs, 127.0.0.1:1514]
    replies: 0
    protect: repair
    latency: 80ms
  - from: 0.0.0.0:1700
    to: [192.0.2.10:1700, 192.0.2.11:1700]
    reply_from: all
  - from: 0.0.0.0:5300
    to: 192.0.2.2:53
    protocol: dns
  - from: 0.0.0.0:64738
    to: 192.0.2.9:64738
    tcp: true
  - from: dns
    source: [192.0.2.66]
    source_file: bans.txt
    deny: true
)";

}  // namespace mesagate::test
