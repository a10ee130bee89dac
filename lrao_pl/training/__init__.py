"""The Lightning data module, module and callbacks."""
