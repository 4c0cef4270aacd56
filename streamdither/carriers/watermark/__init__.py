"""What the two watermark carriers, `pixels` and `spread`, share: the packing and the nodes."""
