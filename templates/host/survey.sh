# shellcheck shell=sh
# Prints what listens on a host and how much room it has, a line each. Changes nothing.

# listener PROTOCOL ADDRESS:PORT PID, with the address and the port as /proc/net spells them. The kernel's own have no PID.
print_listeners() {
  {
    # shellcheck disable=SC2012
    ls -l /proc/[0-9]*/fd/ 2>/dev/null || :
    grep -sH '' /proc/net/tcp /proc/net/tcp6 /proc/net/udp /proc/net/udp6 || :
  } | awk '
    /^\/proc\/[0-9]/ { split($0, path, "/"); pid = path[3] }
    /socket:\[/ { inode = $NF; gsub(/[^0-9]/, "", inode); if (!(inode in holder) || holder[inode] == 1) holder[inode] = pid }
    /^\/proc\/net\// {
      protocol = substr($0, 11, 3)
      sub(/^[^:]*:/, "")
      if ($4 == (protocol == "tcp" ? "0A" : "07")) print protocol, $2, holder[$10]
    }' | while read -r protocol address pid; do
    program='' job=''
    read -r program 2>/dev/null <"/proc/$pid/comm" || :
    case $program in
      beam* | epmd) job=$(tr '\0' '\n' 2>/dev/null <"/proc/$pid/environ" | sed -n 's/^NOMAD_JOB_NAME=//p') || : ;;
    esac
    printf 'listener\t%s\t%s\t%s\t%s\t%s\n' "$protocol" "$address" "$pid" "$program" "$job"
  done
}

# print_room FOLDER...: the memory, and for each folder the file system that it is on or would be made on.
print_room() {
  read -r _ kibibytes _ </proc/meminfo
  printf 'memory\t%s\n' $((kibibytes * 1024))
  # In a container the control group has the limit.
  for limit in /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; do
    if read -r bytes 2>/dev/null <"$limit"; then printf 'memory\t%s\n' "$bytes"; fi
  done
  for folder; do
    nearest=$folder
    until [ -d "${nearest:-/}" ]; do nearest=${nearest%/*}; done
    df -Pk "${nearest:-/}/" 2>/dev/null | awk -v folder="$folder" '
      NR == 2 { free = $4; mount = $6 }
      END {
        while ((getline <"/proc/mounts") > 0) if ($2 == mount) options = $4
        if (mount != "") printf "disk\t%s\t%s\t%s\t%s\n", folder, mount, free, options
      }'
  done
}

# The C library, the loaders that a dynamic program may name, and whether ufw is on.
print_system() {
  printf 'glibc\t%s\n' "$(getconf GNU_LIBC_VERSION 2>/dev/null || :)"
  for loader in /lib/ld-*.so* /lib64/ld-*.so*; do
    if [ -e "$loader" ]; then printf 'loader\t%s\n' "$loader"; fi
  done
  if grep -qs '^ENABLED=yes' /etc/ufw/ufw.conf; then printf 'ufw\ton\n'; fi
}
