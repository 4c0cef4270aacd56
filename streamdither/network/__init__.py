"""RTP, SDP, MPEG-TS over UDP, and the jitter buffer."""
