"""What the adapters for other packages share. Only `autograd` imports one of those packages."""
