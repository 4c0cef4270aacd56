"""The `spread` carrier: a spread-spectrum watermark that survives JPEG."""
