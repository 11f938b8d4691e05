job "web" {
  namespace   = "default"
  datacenters = ["*"]

  group "web" {
    network {
      mode = "bridge"
      port "https" {
        static = 8443
        to     = 8443
      }
    }

    # Only node3 has it, so the job runs there.
    volume "uploads" {
      type   = "host"
      source = "uploads"
    }

    service {
      name = "web"
      port = "https"

      check {
        type     = "tcp"
        interval = "5s"
        timeout  = "3s"
      }
    }

    task "web" {
      driver = "docker"

      config {
        image = "shop:1"
        args  = ["node", "web.js"]
        init  = true
      }

      volume_mount {
        volume      = "uploads"
        destination = "/uploads"
      }

      resources {
        cpu    = 100
        memory = 128
      }

      # The output of `warrenctl credentials --job web` goes here.
    }
  }
}
