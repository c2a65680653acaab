"""Tables, their renderers, and plots. Nothing here knows any statistics."""
