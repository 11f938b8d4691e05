job "checkout" {
  datacenters = ["*"]

  group "checkout" {
    network {
      mode = "bridge"
    }

    task "checkout" {
      driver = "docker"

      config {
        image = "shop:1"
        args  = ["node", "checkout.js"]
        init  = true
      }

      resources {
        cpu    = 100
        memory = 128
      }

      # The output of `warrenctl credentials checkout --nomad` goes here.
    }
  }
}
