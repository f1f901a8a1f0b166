add_library(mesagate_drivers STATIC
  capture.cpp kept_ports.cpp port_picker.cpp
  link/compression.cpp link/fragments.cpp link/frame.cpp link/handshaker.cpp link/link_control.cpp link/link_driver.cpp
  link/link_rx.cpp link/link_tx.cpp link/refusals.cpp
  link/udp_carrier.cpp link/trust/handshake_filter.cpp link/trust/keyring.cpp
  link/order/numbering.cpp link/order/resequencer.cpp link/order/stamp.cpp
  link/peering.cpp link/peering/dials.cpp link/peering/key_exchange.cpp link/peering/key_table.cpp
  link/peering/neighbour_table.cpp
  link/path/adjacency.cpp link/path/loss_trial.cpp link/path/move_reason.cpp
  link/path/mtu_search.cpp link/path/path.cpp link/path/path_monitor.cpp link/path/path_rate.cpp
  link/path/line.cpp link/path/tx_path.cpp
  link/protect/parity_back_off.cpp link/protect/format.cpp link/protect/loss_model.cpp link/protect/protected_tx.cpp
  link/protect/queue_watch.cpp
  link/protect/receiver.cpp link/protect/reed_solomon.cpp link/protect/sender.cpp link/protect/series.cpp
  link/bandwidth_limit.cpp link/shaping/codel.cpp link/shaping/flow_queue.cpp link/shaping/shaper.cpp
  link/rate/departures.cpp link/rate/rate_search.cpp link/rate/rounds.cpp
  link/retransmit/format.cpp link/retransmit/receiver.cpp link/retransmit/retransmit_rx.cpp
  link/retransmit/retransmit_tx.cpp link/retransmit/sender.cpp
  udp/arp_guard.cpp udp/backlog.cpp udp/batcher.cpp udp/listener.cpp udp/receiver.cpp udp/transmitter.cpp
  udp/udp_driver.cpp udp/upstream_socket.cpp)
target_link_libraries(mesagate_drivers PUBLIC mesagate_config mesagate_net PRIVATE PkgConfig::isal)

add_subdirectory(offload)
