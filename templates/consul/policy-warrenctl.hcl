acl = "write"
key_prefix "toggles/" { policy = "write" }
node_prefix "" { policy = "read" }
service_prefix "" { policy = "read" }
