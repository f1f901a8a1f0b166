routes:
  # socat -T 30 UDP4-LISTEN:5000,fork,reuseaddr UDP4:192.0.2.2:5000
  - {from: 0.0.0.0:5000, to: 192.0.2.2:5000, idle: 30s}

  # socat UDP4-RECVFROM:123,fork 'UDP6-SENDTO:[2001:db8::2]:123'
  - {from: 0.0.0.0:123, to: "[2001:db8::2]:123", replies: 1}

  # socat -u UDP4-RECV:514 UDP4-SENDTO:192.0.2.3:514
  - {from: 0.0.0.0:514, to: 192.0.2.3:514, replies: 0}
