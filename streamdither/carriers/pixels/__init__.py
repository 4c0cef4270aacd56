"""The `pixels` carrier: a fragile watermark in the lowest bit of every sample."""
