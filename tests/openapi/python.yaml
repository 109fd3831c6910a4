# The generator sends a file only as application/octet-stream.
content_type_overrides:
  text/markdown: application/octet-stream
  text/plain: application/octet-stream
# Formatting the result only takes time.
post_hooks: []
