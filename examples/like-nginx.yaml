# Does the work of this nginx config:
#
#   stream {
#     upstream radius {
#       hash $remote_addr consistent;
#       server 192.0.2.2:1812 weight=2;
#       server 192.0.2.3:1812;
#     }
#     server {
#       listen 1812 udp;
#       allow 198.51.100.0/24;
#       deny all;
#       proxy_pass radius;
#       proxy_responses 1;
#       proxy_timeout 10s;
#     }
#   }
networks:
  radius:
    balance: hash
    hosts:
      - {address: 192.0.2.2:1812, weight: 2}
      - 192.0.2.3:1812

routes:
  - from: 0.0.0.0:1812
    source: 198.51.100.0/24
    to: radius
    replies: 1
    idle: 10s
