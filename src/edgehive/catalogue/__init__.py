"""What the policies and models that need a fixed catalogue have in common. Nothing here imports torch."""
