job "billing" {
  datacenters = ["*"]

  group "billing" {
    network {
      mode = "bridge"
    }

    task "billing" {
      driver = "docker"

      config {
        image = "shop:1"
        args  = ["node", "billing.js"]
        init  = true
      }

      resources {
        cpu    = 100
        memory = 128
      }

      # The output of `warrenctl credentials billing --nomad` goes here.
    }
  }
}
