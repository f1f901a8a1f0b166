add_library(mesagate_dispatcher STATIC
  eviction.cpp features.cpp forwarder.cpp lane.cpp lanes.cpp leg_builder.cpp reply_limits.cpp scheduling.cpp session.cpp
  session_eviction.cpp session_manager.cpp session_record.cpp session_replies.cpp session_rotation.cpp
  lane_capture.cpp session_log.cpp session_table.cpp source_queues.cpp source_ranking.cpp
  steps/bans_and_limits.cpp steps/restarted_gateways.cpp steps/session_limits.cpp
  dns/query_relay.cpp dns/query_sockets.cpp dns/query_transfer.cpp
  quic/answer_judge.cpp quic/hello_buffer.cpp quic/host_searches.cpp quic/quic_routing.cpp quic/quic_sessions.cpp
  offload/eligibility.cpp offload/offloaded_flow.cpp offload/offloader.cpp)
target_link_libraries(mesagate_dispatcher PUBLIC mesagate_offload mesagate_router)
