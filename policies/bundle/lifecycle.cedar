// A document is deleted when its time is up, and an erasure reaches every document.
@id("the-gateway-expires-and-redacts")
permit (
  principal == Service::"service:tiergate",
  action in [Action::"document:expire", Action::"document:redact"],
  resource
);
