"""The service behind `synshift serve`. Its HTTP API is public; its Python names are not."""
