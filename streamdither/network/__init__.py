"""RTP, SDP, UDP and the jitter buffer."""
