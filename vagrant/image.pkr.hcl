# Provisions a machine for an image, with a script that warrenctl exports. See docs/images.md.
# The null source takes a machine that is already up. For a cloud or a hypervisor, put its source in that one's place.

variable "platform" {
  type        = string
  default     = "ubuntu-24.04"
  description = "What the machine runs."
}

variable "render" {
  type        = string
  default     = "consul dns"
  description = "Further words for `warrenctl render`: components, -c FILE, --host NAME."
}

variable "files" {
  type        = string
  default     = ""
  description = "A folder of programs or of signed releases. Without one the machine fetches the releases."
}

variable "warrenctl" {
  type        = string
  default     = "warrenctl"
  description = "The command that runs warrenctl on this machine."
}

variable "become" {
  type        = string
  default     = "sudo -n"
  description = "How the user becomes root: `doas -n` on Alpine, or nothing for root."
}

variable "ssh_host" {
  type = string
}

variable "ssh_username" {
  type = string
}

variable "ssh_private_key_file" {
  type = string
}

source "null" "machine" {
  ssh_host             = var.ssh_host
  ssh_username         = var.ssh_username
  ssh_private_key_file = var.ssh_private_key_file
}

build {
  sources = ["source.null.machine"]

  provisioner "shell-local" {
    environment_vars = ["PLATFORM=${var.platform}", "FILES=${var.files}"]
    inline = [
      "rm -rf .warrenctl-image && mkdir -p .warrenctl-image/files",
      "${var.warrenctl} render ${var.render} --platform \"$PLATFORM\" --script --image >.warrenctl-image/provision.sh",
      "[ -z \"$FILES\" ] || cp -RL \"$FILES/.\" .warrenctl-image/files",
    ]
  }

  # The login's own folder, since what root is to run must not wait where others can write.
  provisioner "file" {
    source      = ".warrenctl-image"
    destination = "."
    generated   = true
  }

  provisioner "shell" {
    inline = [
      "${var.become} env WARRENCTL_FILES=.warrenctl-image/files sh .warrenctl-image/provision.sh",
      "rm -rf .warrenctl-image",
    ]
  }

  provisioner "shell-local" {
    inline = ["rm -rf .warrenctl-image"]
  }
}
