# The generator can send a file only as application/octet-stream. With this it gives no warning, and answers text as bytes.
content_type_overrides:
  text/markdown: application/octet-stream
  text/plain: application/octet-stream
# Formatting the result only takes time.
post_hooks: []
