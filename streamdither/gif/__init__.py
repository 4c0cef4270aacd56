"""The `gif` command's encoder, which chooses dots and their compression together."""
