# shellcheck shell=sh disable=SC2154
# --- Rebooting ---

print_boot() { cat /proc/sys/kernel/random/boot_id; }

# Ubuntu's packages say so. Elsewhere it shows in a kernel that is newer than the boot, or has lost its modules.
needs_reboot() {
  [ ! -e /run/reboot-required ] || return 0
  booted=$(sed -n 's/^btime //p' /proc/stat)
  set +f
  for kernel in /boot/vmlinu[xz]-*; do
    [ -f "$kernel" ] || continue
    [ -d "/lib/modules/$(uname -r)" ] && [ "$(stat -c %Z "$kernel")" -le "$booted" ] || return 0
  done
  return 1
}

# In a moment, so that this answer still arrives.
start_reboot() { setsid sh -c 'sleep 1; reboot' </dev/null >/dev/null 2>&1 9>&- & }
